#!/bin/bash
# Installs Postseal in each way that users do, and runs `demo --once` outside the checkout.
#
#   packaging/check.sh [deb] [path] [git]   default: all three
#
# deb   the package, in a new Debian root, by the very steps of the image's last stage. Needs root.
# path  cargo install --path
# git   cargo install --git, from this repository's last commit
#
# All builds share CARGO_TARGET_DIR (default target), so dependencies are compiled once.
set -euo pipefail
source=$(realpath "$(dirname "$0")/..")
CARGO_TARGET_DIR=$(realpath -m "${CARGO_TARGET_DIR:-$source/target}")
export CARGO_TARGET_DIR
work=$(mktemp -d)
network=()
trap 'rm -rf --one-file-system "$work"' EXIT
cd "$source"

check_cargo_install() { # NAME ARGUMENT...
    local root=$work/$1
    shift
    cargo install --locked --root "$root" "$@"
    (cd "$root" && bin/postseal demo --once)
}

check_path() { check_cargo_install path --path .; }
check_git() { check_cargo_install git --git "file://$source" postseal; }

# Runs a shell command in the Debian root. Its mounts end with it.
inside() {
    "${network[@]}" unshare --mount --pid --fork --root "$work/debian" --mount-proc \
        env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin DEBIAN_FRONTEND=noninteractive sh -ec "$1"
}

check_deb() {
    local root=$work/debian sources step
    hash ip mmdebstrap 2>/dev/null || { apt-get update -qq && apt-get install -qq iproute2 mmdebstrap; }
    sources=/etc/apt/sources.list.d/debian.sources
    [[ -e $sources ]] || sources=/etc/apt/sources.list
    mmdebstrap --quiet --variant=minbase "$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)" \
        "$root" "$sources"
    cp /etc/hosts "$root/etc/"
    packaging/deb.sh "$root/package"

    while read -r step; do
        inside "$step" </dev/null
    done < <(sed -e ':a' -e '/\\$/{N;s/\\\n//;ba}' docker/Dockerfile |
        sed -n -E '/^FROM debian/,$ s/^RUN (--mount=[^ ]+)?//p')

    # From here on, in a network of its own: the default ports may be taken on this machine.
    network=(unshare --net sh -ec 'ip link set lo up; exec "$@"' -)
    local service='setpriv --reuid 10025 --regid 10025 --clear-groups --no-new-privs postseal'
    inside "$service demo --once"
    inside "postseal --config /etc/postseal/postseal.toml init --domain example.com >/dev/null
        postseal allow add partner.example
        $service serve & server=\$!
        for _ in \$(seq 30); do $service check --ready && break; sleep 1; done
        $service check --ready
        kill \$server
        wait \$server"
    inside 'test -s /usr/share/man/man1/postseal.1.gz
        bash -ec ". /usr/share/bash-completion/completions/postseal; complete -p postseal"
        dpkg --purge postseal
        test ! -e /usr/bin/postseal && test -e /var/lib/postseal'
}

(($#)) || set -- deb path git
for way; do
    case $way in
    deb) check_deb ;;
    path) check_path ;;
    git) check_git ;;
    *) echo "usage: $0 [deb] [path] [git]" >&2 && exit 2 ;;
    esac
    echo "== $way: passed"
done
