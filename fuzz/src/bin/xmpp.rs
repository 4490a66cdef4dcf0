#![no_main]

use throng_fuzz::{Protocol, bounded, session};

libfuzzer_sys::fuzz_target!(|data: &[u8]| bounded(|| session(Protocol::Xmpp, data)));
