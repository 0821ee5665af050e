# A Ray cluster on your own hosts. Fill in the three marked values, then run `ray up cluster.yaml` from this folder.
# Each host needs SSH access, rsync, and the same Python, 3.11 or later, as python3. docs/cluster.md has the rest.
cluster_name: island-optimizer

provider:
  type: local
  head_ip: HEAD_HOST  # fill in
  worker_ips: [WORKER_HOST_1, WORKER_HOST_2]  # fill in

auth:
  ssh_user: YOUR_USER  # fill in

# `ray up` copies this machine's token to every node, and makes one if there is none. This key needs Ray 2.61.
auth_mode: token

file_mounts:
  ~/island-optimizer: .
rsync_exclude: [.git, .venv, results, __pycache__]

setup_commands:
  - test -d ~/islands-venv || python3 -m venv ~/islands-venv
  - cd ~/island-optimizer && ~/islands-venv/bin/pip install --quiet '.[cluster]'
  # Ray's own commands, such as `ray exec`, find programs through this file.
  - grep -q islands-venv ~/.bashrc || echo 'export PATH=~/islands-venv/bin:$PATH' >> ~/.bashrc

# With statistics disabled, a head would still report that fact. An address that is no URL stops it.
head_start_ray_commands:
  - ~/islands-venv/bin/ray stop
  - >-
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled OPENBLAS_NUM_THREADS=1
    ~/islands-venv/bin/ray start --head --port=6379 --dashboard-host=127.0.0.1
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ~/islands-venv/bin/ray stop
  - RAY_USAGE_STATS_ENABLED=0 OPENBLAS_NUM_THREADS=1 ~/islands-venv/bin/ray start --address=$RAY_HEAD_IP:6379
