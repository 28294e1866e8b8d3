# A sweep as a KubeRay job. It needs KubeRay 1.6 or later, for authOptions.secretName. Its pod
# templates are checked against the Kubernetes schemas; the RayJob fields around them are not, and
# it has never run on Kubernetes.
#
#   kubectl create secret generic regpred-ray --from-literal=auth_token="$(openssl rand -hex 32)"
#   kubectl apply -f cluster/rayjob.yaml
#
# Build and push cluster/Dockerfile, and fill in the image and the bucket. A retry makes a new
# cluster, so --out must outlive it. The command then resumes where it was.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: regpred-sweep
spec:
  entrypoint: regpred sweep --preset paper --out s3://YOUR-BUCKET/runs/paper
  shutdownAfterJobFinishes: true
  backoffLimit: 2
  submitterPodTemplate:
    spec:
      restartPolicy: Never
      containers:
        - name: submitter
          image: &image YOUR-REGISTRY/regpred-dist:0.5.0
          env: &env
            - {name: RAY_AUTH_MODE, value: token}
            - name: RAY_AUTH_TOKEN
              valueFrom:
                secretKeyRef: {name: regpred-ray, key: auth_token}
            - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions: {mode: token, secretName: regpred-ray} # or the operator polls without the token
    enableInTreeAutoscaling: true
    headGroupSpec:
      rayStartParams: {num-cpus: "0"} # its cores are for the driver
      template:
        spec:
          containers:
            - name: head
              image: *image
              env: *env
              resources:
                limits: {cpu: "2", memory: 6Gi}
    workerGroupSpecs:
      - groupName: cpu
        replicas: 0
        minReplicas: 0
        maxReplicas: 16
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: *image
                env: *env
                resources:
                  limits: {cpu: "8", memory: 8Gi}
      - groupName: gpu # raise all three counts, with an image built with EXTRAS=cuda12
        replicas: 0
        minReplicas: 0
        maxReplicas: 0
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: *image
                env: *env
                resources:
                  limits: {cpu: "4", memory: 8Gi, nvidia.com/gpu: "1"}
