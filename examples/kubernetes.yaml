# Three nodes on one MongoDB. Build the image with your plugins in it, name it below, and create the two secrets:
#
#   kubectl create secret generic taskwarden-store --from-literal=url=mongodb://HOST/taskwarden
#   kubectl create secret generic taskwarden-auth --from-file=auth.json
#
# Tokens travel in clear text unless a mesh, an ingress or --tls-cert adds TLS. The probes work either way.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: taskwarden
spec:
  replicas: 3
  selector:
    matchLabels: { app: taskwarden }
  template:
    metadata:
      labels: { app: taskwarden }
    spec:
      # Above the preStop pause, the shutdown grace and the tasks' teardown, so that a node ends its own runs.
      terminationGracePeriodSeconds: 45
      # The Service below would otherwise add variables that begin with TASKWARDEN_, as the node's settings do.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: taskwarden
          image: taskwarden:0.1.0
          env:
            - name: TASKWARDEN_STORE
              valueFrom:
                secretKeyRef: { name: taskwarden-store, key: url }
            - { name: TASKWARDEN_AUTH, value: /etc/taskwarden/auth.json }
            - { name: TASKWARDEN_SHUTDOWN_GRACE, value: 25s }
            # Sized with the memory limit below.
            - { name: TASKWARDEN_THREADS, value: "8" }
          ports:
            - { name: grpc, containerPort: 50051 }
            - { name: http, containerPort: 8080 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 30
          # Unlike readiness, it stays true while MongoDB is away, which a restart would not mend.
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          # A pod that waits to upgrade the store's format counts as ready, or the rollout would never stop the old pods
          # that it waits for.
          readinessProbe:
            httpGet: { path: "/readyz?upgrading=ok", port: http }
            periodSeconds: 5
            timeoutSeconds: 3
          lifecycle:
            # Lets the Service stop sending calls before the node stops admitting them.
            preStop:
              exec: { command: [sleep, "5"] }
          # Kubernetes kills the whole container at its limit, so the node stops its largest run at 90% of it. That leaves
          # 512Mi for the node and its runner, and 384Mi for each thread. Raise the limit if a task's memoryMb is higher.
          # The request equals the limit, so that the pod is not evicted for memory that it was sized to use.
          resources:
            requests: { cpu: 500m, memory: 4Gi }
            limits: { memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: auth, mountPath: /etc/taskwarden, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: auth
          secret: { secretName: taskwarden-auth }
        - name: tmp
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: taskwarden
spec:
  selector: { app: taskwarden }
  ports:
    - { name: grpc, port: 50051, targetPort: grpc, appProtocol: kubernetes.io/h2c }
    - { name: http, port: 8080, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: taskwarden
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: taskwarden }
