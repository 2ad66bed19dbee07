# Replays an archive on three pods, and ends. It needs volume.yaml and the secret.
apiVersion: v1
kind: Service
metadata:
  name: replay
spec:
  clusterIP: None
  # The pods must find each other before any of them is ready.
  publishNotReadyAddresses: true
  selector:
    app: streamsig-replay
  ports:
    - {name: peers, port: 7301}
    - {name: metrics, port: 9100}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: replay
data:
  # A line for each pod.
  hosts: |
    replay-0.replay:7301
    replay-1.replay:7301
    replay-2.replay:7301
  job.toml: |
    inputs = ["/shared/corpus"]
    out = "/shared/runs/replay"
    epoch = "month"
    search = "cells"
    resume = true
    hosts = "/etc/streamsig/hosts"
    secret-file = "/var/run/streamsig/secret"
    workers = 4
    connect-timeout = "10m"
    metrics = "0.0.0.0:9100"
    log-format = "json"
---
apiVersion: batch/v1
kind: Job
metadata:
  name: replay
spec:
  completionMode: Indexed
  completions: 3
  parallelism: 3
  # One failure ends all pods, so it counts three times.
  backoffLimit: 30
  podReplacementPolicy: Failed
  podFailurePolicy:
    rules:
      - action: Ignore
        onPodConditions: [{type: DisruptionTarget}]
      # A wrong call is not mended by trying again.
      - action: FailJob
        onExitCodes: {operator: In, values: [2]}
  template:
    metadata:
      labels:
        app: streamsig-replay
    spec:
      subdomain: replay
      restartPolicy: Never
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
          # A process that is asked to stop exits with 0, which the Job would take for the end of its work.
          command:
            - sh
            - -c
            - |
              streamsig run --job /etc/streamsig/job.toml --process "$JOB_COMPLETION_INDEX" &
              trap 'kill -TERM $!; wait $!; exit 1' TERM
              wait $!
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
          configMap: {name: replay}
        - name: secret
          secret: {secretName: streamsig}
