#![no_main]

use throng_fuzz::{bounded, websocket};

libfuzzer_sys::fuzz_target!(|data: &[u8]| bounded(|| websocket(data)));
