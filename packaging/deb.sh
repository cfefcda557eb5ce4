#!/bin/bash
# Builds the Debian package, with SAML, and prints its path.
#
#   packaging/deb.sh [FOLDER]   where it goes (default target/debian)
#
# Needs dpkg-dev, python3, pkg-config, libclang-dev, libssl-dev, libxml2-dev and libxmlsec1-dev.
# POSTSEAL names a binary to pack in place of a release build.
set -euo pipefail
source=$(realpath "$(dirname "$0")/..")
output=$(realpath -m "${1:-$source/target/debian}")
binary=${POSTSEAL:+$(realpath "$POSTSEAL")}
cd "$source"
umask 022

if [[ -z $binary ]]; then
    cargo build --locked --release --features saml
    binary=${CARGO_TARGET_DIR:-target}/release/postseal
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/debian/postseal
share=$root/usr/share
doc=$share/doc/postseal

install -Ds "$binary" "$root/usr/bin/postseal"
install -Dm644 packaging/debian/postseal.service -t "$root/lib/systemd/system"

mkdir -p "$share"/{man/man1,bash-completion/completions,zsh/vendor-completions,fish/vendor_completions.d}
"$binary" manual "$share/man/man1" >&2
gzip -9n "$share"/man/man1/*
"$binary" completions bash >"$share/bash-completion/completions/postseal"
"$binary" completions zsh >"$share/zsh/vendor-completions/_postseal"
"$binary" completions fish >"$share/fish/vendor_completions.d/postseal.fish"

mkdir -p "$doc"
cp -r README.md CONTRIBUTING.md SECURITY.md docs config "$doc"
chmod -R u=rwX,go=rX "$doc"
{
    echo "Postseal is under the MIT licence below or, at your choice, the Apache License 2.0"
    echo "in /usr/share/common-licenses/Apache-2.0. For its libraries, see third-party.gz."
    echo
    cat LICENSE-MIT
} >"$doc/copyright"
packaging/licences.py --notices | gzip -9n >"$doc/third-party.gz"

# dpkg-shlibdeps wants to be in a source package.
touch "$work/debian/control"
install -D packaging/debian/{postinst,prerm,postrm} -t "$root/DEBIAN"
libraries=$(cd "$work" && dpkg-shlibdeps -O debian/postseal/usr/bin/postseal)
version=$("$binary" --version)
sed -e "s/\${version}/${version##* }/" \
    -e "s/\${architecture}/$(dpkg --print-architecture)/" \
    -e "s/\${size}/$(du -sk "$root" | cut -f1)/" \
    -e "s/\${libraries}/${libraries#*=}/" \
    packaging/debian/control >"$root/DEBIAN/control"
(cd "$root" && find lib usr -type f -exec md5sum {} + | sort -k2 >DEBIAN/md5sums)

mkdir -p "$output"
package=$output/postseal_${version##* }_$(dpkg --print-architecture).deb
dpkg-deb --root-owner-group --build "$root" "$package" >&2
echo "$package"
