# Follows a folder on three pods. It needs volume.yaml and the secret. To stop it, scale it to 0.
# After a change of the image or the job, delete all its pods at once: processes that differ refuse each other.
apiVersion: v1
kind: Service
metadata:
  name: live
spec:
  clusterIP: None
  # The pods must find each other before any of them is ready.
  publishNotReadyAddresses: true
  selector:
    app: streamsig-live
  ports:
    - {name: peers, port: 7301}
    - {name: metrics, port: 9100}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: live
data:
  # A line for each pod.
  hosts: |
    live-0.live:7301
    live-1.live:7301
    live-2.live:7301
  job.toml: |
    inputs = ["/shared/incoming"]
    out = "/shared/runs/live"
    follow = true
    epoch = "wall:1m"
    decay = 0.99
    keep-epochs = 100
    search = "cells"
    resume = true
    hosts = "/etc/streamsig/hosts"
    secret-file = "/var/run/streamsig/secret"
    workers = 4
    connect-timeout = "10m"
    metrics = "0.0.0.0:9100"
    log-format = "json"
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: live
spec:
  serviceName: live
  replicas: 3
  podManagementPolicy: Parallel
  updateStrategy: {type: OnDelete}
  selector:
    matchLabels:
      app: streamsig-live
  template:
    metadata:
      labels:
        app: streamsig-live
    spec:
      # SIGTERM makes all processes write a checkpoint.
      terminationGracePeriodSeconds: 300
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: streamsig
          image: streamsig  # Yours, from cluster/Containerfile.
          args: [run, --job, /etc/streamsig/job.toml, --process, $(PROCESS)]
          env:
            - name: PROCESS
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']"}
          ports:
            - {name: peers, containerPort: 7301}
            - {name: metrics, containerPort: 9100}
          # The endpoint opens once the inputs are listed, which can take a while for very many files.
          startupProbe:
            httpGet: {path: /health, port: metrics}
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /health, port: metrics}
            timeoutSeconds: 5
            terminationGracePeriodSeconds: 10
          readinessProbe:
            httpGet: {path: /ready, port: metrics}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 4, memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: shared, mountPath: /shared}
            - {name: config, mountPath: /etc/streamsig}
            - {name: secret, mountPath: /var/run/streamsig}
      volumes:
        - name: shared
          persistentVolumeClaim: {claimName: streamsig}
        - name: config
          configMap: {name: live}
        - name: secret
          secret: {secretName: streamsig}
