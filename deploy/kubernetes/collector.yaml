apiVersion: v1
kind: ConfigMap
metadata:
  name: flowmon-collector
data:
  collector.yaml: |
    listen: ":8470"
    read_token_file: /run/secrets/flowmon/read-token
    write_token_file: /run/secrets/flowmon/write-token
    # By default each of the node's cores would get a process, and together they would pass the memory limit.
    workers: 2
---
apiVersion: v1
kind: Service
metadata:
  name: flowmon-collector
spec:
  selector: {app.kubernetes.io/name: flowmon-collector}
  ports:
    - {name: http, port: 8470, targetPort: http}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: flowmon-collector
spec:
  serviceName: flowmon-collector
  # More than one needs PostgreSQL: add its URL to the secret as `database`.
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: flowmon-collector}
  template:
    metadata:
      labels: {app.kubernetes.io/name: flowmon-collector}
    spec:
      automountServiceAccountToken: false
      # Service links would add variables that start with FLOWMON_.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: collector
          image: flowmon
          args: [collector, --config, /etc/flowmon/collector.yaml]
          env:
            - name: FLOWMON_DATABASE
              valueFrom:
                secretKeyRef: {name: flowmon-tokens, key: database, optional: true}
          ports:
            - {name: http, containerPort: 8470}
          # Migrations run before it listens.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            failureThreshold: 120
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: "/readyz?for=queries", port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/flowmon}
            - {name: config, mountPath: /etc/flowmon, readOnly: true}
            - {name: tokens, mountPath: /run/secrets/flowmon, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: flowmon-collector}
        - name: tokens
          secret:
            secretName: flowmon-tokens
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 100Gi}
