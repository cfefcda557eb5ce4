#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| postseal::fuzz::mime(data));
