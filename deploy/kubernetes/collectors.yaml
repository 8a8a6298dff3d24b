# Each replica is one collector: pod daq-N runs config/daq-N.yaml, on a volume of its own.
# It needs the ConfigMap and the Secret that docs/deployment.md makes.
apiVersion: v1
kind: Service
metadata:
  name: daq
spec:
  clusterIP: None # collectors are not interchangeable: reach one as daq-0.daq
  publishNotReadyAddresses: true # the diagnostics matter most when it is not ready
  selector: {app.kubernetes.io/name: daq}
  ports:
    - {name: web, port: 8080, targetPort: web}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: daq
spec:
  replicas: 2
  serviceName: daq
  podManagementPolicy: Parallel # one collector in trouble must not keep the next from starting
  selector:
    matchLabels: {app.kubernetes.io/name: daq}
  template:
    metadata:
      labels: {app.kubernetes.io/name: daq}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # they would make DAQ_ variables, which daq reads as config
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: daq
          image: registry.example/daq:0.1.0
          args: [run, /etc/daq/$(POD_NAME).yaml]
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - {name: INFLUX_URL, value: "http://influxdb.example:8086"}
            - {name: MQTT_HOST, value: broker.example}
            - {name: CREDENTIALS_DIRECTORY, value: /etc/daq-secrets}
          ports:
            - {name: web, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: web}
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: web}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: web}
            timeoutSeconds: 5
          resources: # no CPU limit: throttling would make polls late
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/daq, readOnly: true}
            - {name: secrets, mountPath: /etc/daq-secrets, readOnly: true}
            - {name: data, mountPath: /var/lib/daq}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: daq}}
        - {name: secrets, secret: {secretName: daq}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 12Gi} # more than history.max_size
