//! The names and labels of what the operator creates.

use std::collections::BTreeMap;

use ring::digest::SHA256;
use serde_json::Value;

pub(crate) const LOAD_TEST_LABEL: &str = "throng.dev/load-test";
pub(crate) const BROKER_CLUSTER_LABEL: &str = "throng.dev/broker-cluster";
pub(crate) const EXPERIMENT_LABEL: &str = "throng.dev/experiment";
const MANAGED_BY_LABEL: &str = "app.kubernetes.io/managed-by";
const LONGEST_LABEL: usize = 63;

pub(crate) type Labels = BTreeMap<String, String>;

/// The labels of a resource's children. `key` is one of the labels above.
pub(crate) fn labels(key: &str, owner: &str) -> Labels {
    Labels::from([
        (MANAGED_BY_LABEL.into(), "throng".into()),
        (key.into(), shorten(owner, LONGEST_LABEL)),
    ])
}

/// Selects the children of one resource.
pub(crate) fn selector(key: &str, owner: &str) -> String {
    format!("{MANAGED_BY_LABEL}=throng,{key}={}", shorten(owner, LONGEST_LABEL))
}

/// Selects the children of all resources of a kind.
pub(crate) fn kind_selector(key: &str) -> String {
    format!("{MANAGED_BY_LABEL}=throng,{key}")
}

/// Whether an object can have this name. A user's text must pass this before it goes into a URL.
pub(crate) fn is_object_name(text: &str) -> bool {
    let plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    text.len() <= 253
        && text.starts_with(plain)
        && text.chars().all(|c| plain(c) || "-.".contains(c))
}

/// Cuts a name to `longest` bytes, and keeps it apart from others that begin alike.
pub(crate) fn shorten(name: &str, longest: usize) -> String {
    if name.len() <= longest {
        return name.to_owned();
    }
    let hash = fingerprint(name);
    let start = &name[..name.floor_char_boundary(longest - hash.len() - 1)];
    format!("{}-{hash}", start.trim_end_matches(['.', '-']))
}

/// FNV-1a. Names must outlast upgrades, and the standard library's hash may change.
pub(crate) fn fingerprint(text: &str) -> String {
    let hash = (text.bytes())
        .fold(0x811c_9dc5_u32, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193));
    format!("{hash:08x}")
}

/// 24 hexadecimal digits that stand for a spec, whatever the order of its fields.
pub(crate) fn digest(mut spec: Value) -> String {
    spec.sort_all_objects();
    let hash = ring::digest::digest(&SHA256, spec.to_string().as_bytes());
    hash.as_ref().iter().take(12).map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_names_fit_in_a_label_and_stay_apart() {
        let stem = format!("{}.{}", "a".repeat(53), "b".repeat(100));
        let [one, two] = ["1", "2"].map(|end| shorten(&format!("{stem}{end}"), LONGEST_LABEL));
        assert_ne!(one, two);
        assert!(one.len() <= LONGEST_LABEL && !one.contains(".-"), "{one}");
        assert_eq!(shorten("fleet", LONGEST_LABEL), "fleet");
    }

    #[test]
    fn the_fingerprint_is_the_published_fnv_1a() {
        assert_eq!(fingerprint("foobar"), "bf9cf968");
    }
}
