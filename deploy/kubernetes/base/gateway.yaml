# Unlike a Deployment, a StatefulSet starts no new pod until the old one is known to be gone.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: gateway
spec:
  replicas: 1
  serviceName: gateway-web
  # With the default policy, a pod that a bad change broke would block the change that mends it.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: gateway
  template:
    metadata:
      labels:
        app.kubernetes.io/name: gateway
    spec:
      # A write in flight gets up to 60 s to finish.
      terminationGracePeriodSeconds: 75
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        # Otherwise each start would open the private keys to the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: gateway
          image: serial-protocol-gateway
          envFrom:
            - secretRef:
                name: gateway
          ports:
            - {name: modbus, containerPort: 5020}
            - {name: opcua, containerPort: 4840}
            - {name: web, containerPort: 8080}
          startupProbe:
            httpGet: {path: /readyz, port: web}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 90
          readinessProbe:
            httpGet: {path: /readyz, port: web}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: web}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            # No CPU limit: a throttled gateway takes replies for timeouts.
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: site, mountPath: /etc/gateway, readOnly: true}
            - {name: state, mountPath: /var/lib/gateway}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: site
          configMap: {name: site}
        - name: state
          persistentVolumeClaim: {claimName: state}
        - name: tmp
          emptyDir: {sizeLimit: 64Mi}
---
# One claim, not a template: a second pod would meet the first one's lock on the state folder.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: state
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 2Gi
