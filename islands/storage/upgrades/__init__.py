"""Readers of earlier versions of the checkpoint. They deal only in stored names, so no renaming affects them."""
