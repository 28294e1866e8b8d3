# A Ray cluster on AWS with CPU and GPU workers:  ray up cluster/launcher.yaml
# Checked against Ray's schema, but never run on a cloud.
#
# Build and push cluster/Dockerfile with EXTRAS=cuda12, and put its name below. YOUR-AMI is a
# current Ubuntu image with Docker, NVIDIA's driver and its container toolkit, such as AWS's Deep
# Learning Base GPU AMI; without one Ray picks Ubuntu 18.04. The nodes' instance
# profile needs access to the bucket of --out. Reach the dashboard only through the tunnel of
# `ray dashboard cluster/launcher.yaml`.
cluster_name: regpred
auth_mode: token
max_workers: 10
idle_timeout_minutes: 5

provider:
  type: aws
  region: eu-central-1
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

docker:
  image: YOUR-REGISTRY/regpred-dist:0.5.0
  container_name: regpred
  run_options: # the launcher adds only --runtime=nvidia, and this image is not NVIDIA's
    - --env NVIDIA_VISIBLE_DEVICES=all
    - --env NVIDIA_DRIVER_CAPABILITIES=compute,utility

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0} # its cores are for the driver
    node_config:
      InstanceType: m7i.xlarge
      ImageId: &image YOUR-AMI
      BlockDeviceMappings: &disk
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 150}}
  cpu:
    min_workers: 1
    max_workers: 8
    resources: {CPU: 16}
    node_config:
      InstanceType: c7a.4xlarge
      ImageId: *image
      InstanceMarketOptions: {MarketType: spot} # a lost node costs only its windows in flight
      BlockDeviceMappings: *disk
  gpu:
    min_workers: 1 # with --backend gpu a sweep asks for more; with auto it asks for cores
    max_workers: 2
    resources: {CPU: 4, GPU: 1}
    node_config:
      InstanceType: g4dn.xlarge
      ImageId: *image
      BlockDeviceMappings: *disk

setup_commands: []
head_setup_commands:
  - pip install boto3 # for the autoscaler
head_start_ray_commands:
  - ray stop
  - >-
    ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
