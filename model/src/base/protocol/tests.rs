use serde_json::json;

use super::*;

#[test]
fn all_has_every_protocol_under_its_name_in_a_spec() {
    let names: Vec<&str> = Protocol::ALL.iter().map(|protocol| protocol.name()).collect();
    assert_eq!(schemars::schema_for!(Protocol).get("enum"), Some(&json!(names)));
}

#[test]
fn a_bridge_is_stated_at_both_ends() {
    for protocol in Protocol::ALL {
        for other in protocol.capabilities().bridges {
            assert!(other.capabilities().bridges.contains(protocol), "{protocol}, {other}");
        }
    }
}
