from dataclasses import dataclass
@dataclass
class Adaptive: pass
@dataclass
class Attempt: pass
