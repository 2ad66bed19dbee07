# The folder that all processes share. It holds the inputs and the run folders.
# Choose a storage class that many nodes can mount, and whose file system has working locks, such as NFS 4 or CephFS.
#
# The secret is made by a command, so that no file has it:
#
#   kubectl create secret generic streamsig --from-literal=secret="$(head -c 32 /dev/urandom | base64)"
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: streamsig
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 100Gi
