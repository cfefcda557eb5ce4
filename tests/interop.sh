#!/bin/bash
# Tests Postseal against real programs, each started privately on loopback.
# Needs root and Debian 12 or later, and installs the packages below.
#
#   tests/interop.sh                everything
#   tests/interop.sh -k milter -x   only pytest, with these arguments
#   tests/interop.sh --install      only install
#
# POSTSEAL_VENV     where the Python packages go (default target/venv)
# POSTSEAL_SAMPLES  other people's messages and keys (default ../shared/samples)
# POSTSEAL          a binary for pytest to drive, in place of the debug build
set -euo pipefail
cd "$(dirname "$0")/.."

packages=(
    # The build, with the saml feature
    build-essential libclang-dev libssl-dev libxml2-dev libxmlsec1-dev pkg-config
    # Mail
    haproxy libsasl2-modules opendkim opendkim-tools postfix sasl2-bin
    # Other readers and writers of CMS
    default-jdk-headless gpgsm libbcpkix-java libnss3-tools openssl thunderbird
    # Databases and directories
    bind9 bind9-utils ldap-utils postgresql slapd
    # The console
    chromium php-cli php-mbstring php-xml simplesamlphp
    # The tests and linters themselves
    curl git procps python3-venv shellcheck
)
venv=$(realpath -m "${POSTSEAL_VENV:-target/venv}")
POSTSEAL_SAMPLES=$(realpath -m "${POSTSEAL_SAMPLES:-../shared/samples}")
export POSTSEAL_SAMPLES

install_debian_packages() (
    missing=()
    for package in "${packages[@]}"; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0

    # The tests start their own servers, so the packages must not start theirs.
    if [[ ! -e /usr/sbin/policy-rc.d ]]; then
        trap 'rm /usr/sbin/policy-rc.d' EXIT
        printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d
        chmod +x /usr/sbin/policy-rc.d
    fi
    if [[ ! -e /etc/postfix/main.cf ]]; then
        debconf-set-selections <<<'postfix postfix/main_mailer_type select Local only'
    fi
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}"
)

install_python_packages() {
    cmp -s tests/interop/requirements.txt "$venv/requirements.txt" && return
    [[ -x $venv/bin/pip ]] || python3 -m venv "$venv"
    "$venv/bin/pip" install -q --disable-pip-version-check -r tests/interop/requirements.txt
    cp tests/interop/requirements.txt "$venv/"
}

if ((EUID != 0)); then
    echo "tests/interop.sh must run as root: it installs packages and starts Postfix." >&2
    exit 1
fi
install_debian_packages
install_python_packages
[[ ${1-} == --install ]] && exit

# Servers read their files as users of their own, and some of their tools are in sbin.
umask 022
export PATH=$venv/bin:$PATH:/usr/sbin

# One build serves as the binary and as the Rust tests below.
cargo_test=(cargo test --locked --features saml --lib --test suite)
if [[ -z ${POSTSEAL-} ]]; then
    "${cargo_test[@]}" --no-run
    export POSTSEAL=${CARGO_TARGET_DIR:-target}/debug/postseal
fi

status=0
if (($# == 0)); then
    "${cargo_test[@]}" -- saml || status=1
    PYTHONPATH=tests/interop python -m harness.postgres \
        "${cargo_test[@]}" -- --include-ignored --skip samples:: postgres:: store:: directory:: trust:: keys:: || status=1
    if [[ -d $POSTSEAL_SAMPLES ]]; then
        "${cargo_test[@]}" -- --ignored samples:: || status=1
    fi
fi
pytest -c tests/interop/pytest.ini -o "testpaths=$PWD/tests/interop" --rootdir . "$@" || status=1

if [[ ! -d $POSTSEAL_SAMPLES ]]; then
    echo "NOT RUN: the tests that read other people's samples, since $POSTSEAL_SAMPLES is absent." >&2
fi
exit "$status"
