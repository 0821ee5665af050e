# A Ray cluster on your own hosts. Fill in the four marked values, then run `ray up cluster.yaml` from this folder.
# Each host needs SSH access, rsync, and the same Python, 3.11 or later, as python3. See docs/guides/cluster.md.
cluster_name: island-optimizer

provider:
  type: local
  head_ip: HEAD_HOST  # fill in
  worker_ips: [WORKER_HOST_1, WORKER_HOST_2]  # fill in

auth:
  ssh_user: YOUR_USER  # fill in
  # The head gets a copy, with which it starts the workers. So make a key for this cluster alone, without a passphrase.
  ssh_private_key: ~/.ssh/YOUR_KEY  # fill in

# `ray up` copies this machine's token to every node, and makes one if there is none. This key needs Ray 2.61.
auth_mode: token

# Ray reads every file that is named here, again and again, whatever is excluded below. So .venv and results are not.
file_mounts:
  ~/island-optimizer/islands: islands
  ~/island-optimizer/problems: problems
  ~/island-optimizer/experiments: experiments
  ~/island-optimizer/examples: examples
  ~/island-optimizer/pyproject.toml: pyproject.toml
  ~/island-optimizer/README.md: README.md
rsync_exclude: [__pycache__]

setup_commands:
  - test -d ~/islands-venv || python3 -m venv ~/islands-venv
  # Ray's own commands, such as `ray exec`, find programs through this file.
  - grep -qs islands-venv ~/.bashrc || echo 'export PATH=~/islands-venv/bin:$PATH' >> ~/.bashrc

# Workers install the very releases that the head has, also when they join months later. Add your own packages to both.
head_setup_commands:
  - cd ~/island-optimizer && ~/islands-venv/bin/pip install --quiet '.[cluster]'
  - ~/islands-venv/bin/pip list --format=freeze --exclude island-optimizer > ~/islands-releases.txt
cluster_synced_files: [~/islands-releases.txt]
worker_setup_commands:
  - cd ~/island-optimizer && ~/islands-venv/bin/pip install --quiet --constraint ~/islands-releases.txt '.[cluster]'

# With statistics disabled, a head would still report that fact. An address that is no URL stops it.
# Ray's second autoscaler would leave one of the workers out.
head_start_ray_commands:
  - ~/islands-venv/bin/ray stop
  - >-
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled RAY_worker_niceness=0 OPENBLAS_NUM_THREADS=1
    RAY_enable_autoscaler_v2=0 ~/islands-venv/bin/ray start --head --port=6379 --dashboard-host=127.0.0.1
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ~/islands-venv/bin/ray stop
  - >-
    RAY_USAGE_STATS_ENABLED=0 RAY_worker_niceness=0 OPENBLAS_NUM_THREADS=1
    ~/islands-venv/bin/ray start --address=$RAY_HEAD_IP:6379
