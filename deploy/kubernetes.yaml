# A Dask cluster, and a nightly reprocessing of /data/catalog.yaml on it.
# Push the image of docker/Dockerfile where the cluster can pull it, and name it in each `image`.
# For S3, put the AWS_ variables in a secret named demultiple-s3: see docs/production.md.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: demultiple-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 500Gi
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: demultiple-scheduler
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: demultiple, role: scheduler}
  template:
    metadata:
      labels: {app: demultiple, role: scheduler}
    spec:
      securityContext: {runAsNonRoot: true}
      containers:
        - name: scheduler
          image: demultiple:0.1.0
          command: [dask, scheduler, --port, "8786", --dashboard-address, ":8787"]
          readinessProbe:
            httpGet: {path: /health, port: 8787}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: demultiple-scheduler
spec:
  selector: {app: demultiple, role: scheduler}
  ports:
    - port: 8786
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: demultiple-worker
spec:
  replicas: 4
  selector:
    matchLabels: {app: demultiple, role: worker}
  template:
    metadata:
      labels: {app: demultiple, role: worker}
    spec:
      securityContext: {runAsNonRoot: true, fsGroup: 1000}
      containers:
        - name: worker
          image: demultiple:0.1.0
          # Keep --memory-limit equal to the limit below. Without it, Dask divides the pod's memory
          # among all the node's cores.
          command: [dask, worker, "tcp://demultiple-scheduler:8786", --nthreads, "4", --memory-limit, 4GiB, --dashboard-address, ":8788"]
          envFrom:
            - secretRef: {name: demultiple-s3, optional: true}
          livenessProbe:
            httpGet: {path: /health, port: 8788}
            initialDelaySeconds: 60
            timeoutSeconds: 30
          resources:
            requests: {cpu: "4", memory: 4Gi}
            limits: {memory: 4Gi}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: demultiple-data}
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: demultiple-reprocess
spec:
  schedule: "0 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 3 # a retry goes on from where the last try stopped
      template:
        metadata:
          labels: {app: demultiple, role: client}
        spec:
          restartPolicy: Never
          securityContext: {runAsNonRoot: true, fsGroup: 1000}
          containers:
            - name: reprocess
              image: demultiple:0.1.0
              command: [demultiple, reprocess, /data/catalog.yaml, --scheduler, "tcp://demultiple-scheduler:8786", --worker-timeout, "900"]
              envFrom:
                - secretRef: {name: demultiple-s3, optional: true}
              resources:
                requests: {cpu: 500m, memory: 2Gi}
              volumeMounts:
                - {name: data, mountPath: /data}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: demultiple-data}
---
# A Dask scheduler runs any code sent to it, so only these pods may reach it and its workers.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: demultiple
spec:
  podSelector:
    matchLabels: {app: demultiple}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: demultiple}
