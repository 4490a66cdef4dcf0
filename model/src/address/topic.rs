//! Topic and filter templates, in MQTT's syntax.

use super::template::Template;
use super::template::indices::Condition;

/// A template for the topic that a client publishes to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Topic {
    pub template: Template,
    levels: Vec<Template>,
}

/// A template for a filter that a client subscribes to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Filter {
    pub template: Template,
    /// The levels before any `#`; `None` stands for `+`.
    levels: Vec<Option<Template>>,
    open_ended: bool,
}

impl Topic {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        Self::parse_with_range(text, None).map(|(topic, _)| topic)
    }

    /// With a `range`, the topic has `{t}`: see [`Template::parse_with_range`].
    pub(crate) fn parse_with_range(text: &str, range: Option<u64>) -> Result<(Self, bool), String> {
        let (template, per_client) = match range {
            Some(range) => Template::parse_with_range(text, range)?,
            None => (Template::parse(text)?, true),
        };
        if let Some(wildcard) = wildcard_in(&template) {
            return Err(format!(
                "`{text}` holds the wildcard `{wildcard}`, which only subscriptions may use; \
                 name a full topic, with {{i}} where it differs per client"
            ));
        }
        Ok((Self { levels: template.split('/'), template }, per_client))
    }

    /// The topic of client `index` alone.
    pub(crate) fn of_client(&self, index: u64) -> Self {
        let levels = self.levels.iter().map(|level| level.of_client(index)).collect();
        Self { template: self.template.of_client(index), levels }
    }
}

impl Filter {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let template = Template::parse(text)?;
        let mut levels = template.split('/');
        let open_ended = levels.pop_if(|last| last.constant() == Some("#")).is_some();
        let levels: Vec<Option<Template>> = levels
            .into_iter()
            .map(|level| (level.constant() != Some("+")).then_some(level))
            .collect();
        if levels.iter().flatten().any(|level| wildcard_in(level).is_some()) {
            return Err(format!(
                "`{text}` misplaces a wildcard; `+` must be a whole level, and `#` the whole last level"
            ));
        }
        Ok(Self { template, levels, open_ended })
    }

    /// The filter of client `index` alone.
    pub(crate) fn of_client(&self, index: u64) -> Self {
        let of_client =
            |level: &Option<Template>| level.as_ref().map(|level| level.of_client(index));
        Self {
            template: self.template.of_client(index),
            levels: self.levels.iter().map(of_client).collect(),
            open_ended: self.open_ended,
        }
    }

    /// Works out which publishers' topics match which subscribers' filters; `None` if none can.
    pub(crate) fn against<'a>(&'a self, topic: &'a Topic) -> Option<Matching<'a>> {
        let depth_fits = if self.open_ended {
            topic.levels.len() >= self.levels.len()
        } else {
            topic.levels.len() == self.levels.len()
        };
        // A leading wildcard does not reach the broker's own topics.
        let reserved = topic.template.literals().next().is_some_and(|head| head.starts_with('$'));
        if !depth_fits || (reserved && self.levels.first().is_none_or(Option::is_none)) {
            return None;
        }
        let mut matching = Matching::default();
        for (ours, theirs) in self.levels.iter().zip(&topic.levels) {
            let Some(ours) = ours else { continue };
            match (theirs.constant(), ours.constant()) {
                (Some(text), _) => ours.read(text, &mut matching.subscribers)?,
                (None, Some(text)) => theirs.read(text, &mut matching.publishers)?,
                (None, None) => matching.coupled.push((theirs, ours)),
            }
        }
        Some(matching)
    }
}

/// What it takes for a topic template to match a filter template.
#[derive(Default)]
pub(crate) struct Matching<'a> {
    /// Conditions on the publisher's index.
    pub(crate) publishers: Vec<Condition>,
    /// Conditions on the subscriber's index.
    pub(crate) subscribers: Vec<Condition>,
    /// Levels of the topic and the filter that both vary, and must come out equal.
    pub(crate) coupled: Vec<(&'a Template, &'a Template)>,
}

fn wildcard_in(template: &Template) -> Option<char> {
    template.literals().flat_map(str::chars).find(|c| matches!(c, '#' | '+'))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matches(filter: &str, topic: &str) -> bool {
        Filter::parse(filter).unwrap().against(&Topic::parse(topic).unwrap()).is_some()
    }

    #[test]
    fn wildcards_match_as_mqtt_says() {
        assert!(matches("a/#", "a"));
        assert!(matches("a/#", "a/b/c"));
        assert!(matches("+/+", "/a"));
        assert!(matches("$SYS/#", "$SYS/load"));
        assert!(!matches("a/+", "a"));
        assert!(!matches("a/+", "a/b/c"));
        assert!(!matches("#", "$SYS/load"));
        assert!(!matches("+/load", "$SYS/load"));
    }

    #[test]
    fn misplaced_wildcards_are_refused() {
        for filter in ["a/#/b", "a#", "a/b+", "+{i}"] {
            assert!(Filter::parse(filter).is_err(), "{filter}");
        }
        for topic in ["a/#", "a/+/b"] {
            assert!(Topic::parse(topic).is_err(), "{topic}");
        }
    }

    #[test]
    fn operators_inside_a_placeholder_are_not_topic_syntax() {
        assert_eq!(Topic::parse("a/{i / 2 + 1}").unwrap().levels.len(), 2);
    }
}
