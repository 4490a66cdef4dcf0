#![no_main]

use throng_fuzz::{bounded, scram};

libfuzzer_sys::fuzz_target!(|data: &[u8]| bounded(|| scram(data)));
