//! Tests that replace or disturb the operator. Each puts it back as it found it.

mod election;
mod helm;
mod release;

use serde_json::Value;

/// Asserts that `small_spec` ran once for so many seconds, and that every message arrived.
#[track_caller]
fn assert_exact(status: &Value, seconds: u32) {
    assert_eq!(status["verdict"], "Passed", "{status:#}");
    let messages = &status["summary"]["messages"];
    let counts = ["sent", "acked", "received", "lost", "duplicated"].map(|name| &messages[name]);
    assert_eq!(counts, [10 * seconds, 10 * seconds, 20 * seconds, 0, 0]);
}
