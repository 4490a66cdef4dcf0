//! What the fuzz targets share.

pub use throng_loadgen::fuzzing::{scram, session, spec, websocket};
pub use throng_model::Protocol;

/// Panics if what a server said has made a client hold too much memory.
pub fn bounded(work: impl FnOnce()) {
    let held = allocation_counter::measure(work).bytes_max;
    assert!(held < throng_loadgen::fuzzing::MOST_HELD, "it held {held} bytes");
}
