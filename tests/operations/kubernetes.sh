#!/usr/bin/env bash
# Has a real Kubernetes API server take the manifests of cluster/kubernetes. No pod runs. It needs micromamba.
#
#   sudo bash tests/operations/kubernetes.sh
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
tools=$root/target/kubernetes
[ -x "$tools/bin/kubectl" ] || micromamba create -q -y -p "$tools" -c conda-forge kubernetes-server kubernetes-client etcd
# The servers get a network namespace that has only loopback.
[ -n "${IS_APART:-}" ] || IS_APART=yes exec unshare --net bash "$0"
ip link set lo up

export PATH=$tools/bin:$PATH
work=$(mktemp -d)
servers=()
trap 'kill -KILL "${servers[@]}"; wait 2> /dev/null; rm -rf "$work"' EXIT
cd "$work"
openssl genrsa -out accounts.key 2048 2> /dev/null
echo 'dummy,tester,1,system:masters' > tokens.csv
etcd --data-dir etcd --listen-client-urls http://127.0.0.1:2379 --advertise-client-urls http://127.0.0.1:2379 \
    --listen-peer-urls http://127.0.0.1:2380 2> etcd.log &
servers+=($!)
kube-apiserver --etcd-servers http://127.0.0.1:2379 --bind-address 127.0.0.1 --advertise-address 127.0.0.1 \
    --endpoint-reconciler-type none --cert-dir certificates --token-auth-file tokens.csv --service-cluster-ip-range 10.0.0.0/24 \
    --service-account-issuer test --service-account-key-file accounts.key --service-account-signing-key-file accounts.key 2> server.log &
servers+=($!)

ask() {
    kubectl --kubeconfig /dev/null --cache-dir cache --server https://127.0.0.1:6443 --insecure-skip-tls-verify --token dummy "$@"
}
for _ in $(seq 120); do
    if ask get namespace default > /dev/null 2>&1; then break; fi
    sleep 1
done
ask version || { tail server.log; exit 1; }
# The strictest standard for pods then warns of anything that it would refuse.
ask label namespace default pod-security.kubernetes.io/warn=restricted
ask apply --validate=strict --warnings-as-errors -f "$root/cluster/kubernetes"
