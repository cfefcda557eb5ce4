#!/bin/bash
# Runs the cargo-fuzz targets with stable Rust. Needs a C++ compiler, for libFuzzer.
#
#   fuzz/run.sh [SECONDS [TARGET...]]   default: 300 seconds for each target; 0 only builds
#
# Only Postseal's own code is instrumented, so the libraries of a release build are reused.
# What is found goes to fuzz/artifacts.
set -euo pipefail

# Cargo calls this file again, in place of rustc, for the crates of this workspace.
if [[ ${RUSTC_WORKSPACE_WRAPPER-} ]]; then
    [[ $* == *--crate-name* && $* != *build_script_build* && $* != *--print* ]] || exec "$@"
    exec "$@" -Copt-level=1 -Cdebug-assertions -Coverflow-checks -Cpasses=sancov-module \
        -Cllvm-args=-sanitizer-coverage-{level=4,inline-8bit-counters,pc-table,trace-compares}
fi

cd "$(dirname "$0")"
seconds=${1:-300}
targets=("${@:2}")
((${#targets[@]})) || targets=(smtp milter mime cms imports)

RUSTC_WORKSPACE_WRAPPER=$PWD/run.sh cargo build --locked --release
((seconds)) || exit 0
[[ -d corpus ]] || ./seed.sh
mkdir -p artifacts
for target in "${targets[@]}"; do
    "${CARGO_TARGET_DIR:-../target}/release/$target" "corpus/$target" \
        -artifact_prefix="artifacts/$target-" -max_total_time="$seconds" -timeout=5
done
