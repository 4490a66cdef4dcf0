//! What to tell someone who has written a name that does not exist.

/// More would bury the message.
const MOST_LISTED: usize = 40;
/// A shorter text is the beginning of a name by chance.
const SHORTEST_ABBREVIATION: usize = 4;

/// The remedy for `typed`: the name that it nearly is, or else those that there are.
pub(crate) fn suggestion<'a>(typed: &str, names: impl IntoIterator<Item = &'a str>) -> String {
    let names: Vec<&str> = names.into_iter().collect();
    match (near_miss(typed, names.iter().copied()), &names[..]) {
        (Some(guess), _) => format!("did you mean `{guess}`?"),
        (None, []) => "there is none to name".into(),
        (None, [only]) => format!("write `{only}`"),
        (None, _) => format!("write one of {}", listed(typed, &names)),
    }
}

/// The name that `typed` is a slip or two away from, if there is one.
pub(crate) fn near_miss<'a>(
    typed: &str,
    names: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let typed = typed.to_lowercase();
    let near =
        names.into_iter().filter_map(|name| Some((slips(&typed, &name.to_lowercase())?, name)));
    near.min_by_key(|&(slips, _)| slips).map(|(_, name)| name)
}

fn slips(typed: &str, name: &str) -> Option<usize> {
    // The parts that two paths share say nothing of the part in which they differ.
    let (mut ours, mut theirs) = (typed, name);
    while let Some(((head, rest), (other, others))) =
        ours.split_once('.').zip(theirs.split_once('.'))
        && head == other
    {
        (ours, theirs) = (rest, others);
    }
    let lacks_only_a_part = theirs.strip_suffix(ours).is_some_and(|start| start.ends_with('.'));
    while let Some(((rest, tail), (others, other))) =
        ours.rsplit_once('.').zip(theirs.rsplit_once('.'))
        && tail == other
    {
        (ours, theirs) = (rest, others);
    }
    let (our_length, their_length) = (ours.chars().count(), theirs.chars().count());
    let allowed = match our_length.max(their_length) {
        0..=1 => 0,
        2..=5 => 1,
        6..=11 => 2,
        _ => 3,
    };
    // The distance takes the product of the lengths to work out, and a user decides on those.
    let distance = (our_length.abs_diff(their_length) <= allowed && our_length <= 1024)
        .then(|| strsim::osa_distance(ours, theirs));
    let is_abbreviation =
        our_length >= SHORTEST_ABBREVIATION && theirs.starts_with(ours) && !theirs.contains('.');
    distance
        .filter(|&distance| distance <= allowed)
        .or((is_abbreviation || lacks_only_a_part).then_some(allowed + 1))
}

/// Of many paths, only the ways in which the valid beginning of `typed` can go on.
fn listed(typed: &str, names: &[&str]) -> String {
    if names.len() <= MOST_LISTED {
        return names.join(", ");
    }
    let mut beginnings = typed.rmatch_indices('.').map(|(dot, _)| &typed[..=dot]);
    let valid = beginnings.find(|start| names.iter().any(|name| name.starts_with(start)));
    let valid = valid.unwrap_or_default();
    let mut ways: Vec<String> = Vec::new();
    for rest in names.iter().filter_map(|name| name.strip_prefix(valid)) {
        let way = match rest.split_once('.') {
            Some((part, _)) => format!("{valid}{part}.…"),
            None => format!("{valid}{rest}"),
        };
        if !ways.contains(&way) {
            ways.push(way);
        }
    }
    match ways.split_at_checked(MOST_LISTED) {
        Some((named, more @ [_, ..])) => format!("{} and {} more", named.join(", "), more.len()),
        _ => ways.join(", "),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NAMES: [&str; 8] = [
        "ca",
        "qos",
        "clientId",
        "keepAlive",
        "clientCertificate",
        "messages.lost",
        "latency.ack.p99",
        "a",
    ];

    #[test]
    fn a_slip_is_a_near_miss_and_another_word_is_not() {
        for (typed, meant) in [
            ("QoS", "qos"),
            ("qso", "qos"),
            ("keep_alive", "keepAlive"),
            ("clientCert", "clientCertificate"),
            ("messages.lots", "messages.lost"),
            ("message.lost", "messages.lost"),
            ("lost", "messages.lost"),
            ("latency.p99", "latency.ack.p99"),
        ] {
            assert_eq!(near_miss(typed, NAMES), Some(meant), "{typed}");
        }
        for typed in ["alpn", "tls", "clientKey", "messages.late", "latency.dns.p99", "b", ""] {
            assert_eq!(near_miss(typed, NAMES), None, "{typed}");
        }
    }

    #[test]
    fn without_a_near_miss_the_names_are_listed_as_far_as_they_can_be_read() {
        assert_eq!(suggestion("pumps", ["fans", "lamps2"]), "write one of fans, lamps2");
        let many: Vec<String> = (0..50).map(|n| format!("count.n{n}")).collect();
        let many = || many.iter().map(String::as_str).chain(["time.ack.p50", "time.all"]);
        assert_eq!(suggestion("speed", many()), "write one of count.…, time.…");
        assert_eq!(suggestion("time.zzzz", many()), "write one of time.ack.…, time.all");
        assert!(suggestion("count.zzzz", many()).ends_with("count.n39 and 10 more"));
    }
}
