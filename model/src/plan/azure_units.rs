//! The edition and the number of units that a load takes.

use std::fmt;

use serde::Serialize;

use crate::base::units::{Micros, SECOND, counted, format_count, seconds};
use crate::scenario::{Action, Scenario, Step};

/// The daily quota counts a message once for each block of this size that it begins.
const BLOCK: u64 = 4 << 10;
const DAY: Micros = 86_400 * SECOND;

struct Edition {
    name: &'static str,
    /// Sends a second, and as many new connections, for each unit.
    rate: f64,
    /// What even one unit gets.
    least_rate: f64,
    blocks_per_day: f64,
    most_units: u64,
    /// Of a unit, relative to the first edition's.
    price: u64,
}

#[rustfmt::skip]
const EDITIONS: [Edition; 3] = [
    Edition { name: "S1", rate: 12.0, least_rate: 100.0, blocks_per_day: 400e3, most_units: 200, price: 1 },
    Edition { name: "S2", rate: 120.0, least_rate: 0.0, blocks_per_day: 6e6, most_units: 200, price: 10 },
    Edition { name: "S3", rate: 6000.0, least_rate: 0.0, blocks_per_day: 300e6, most_units: 10, price: 100 },
];

/// What a run asks of a hub. Rates are those of its busiest phases.
#[derive(Debug, Clone, Copy, Default)]
pub struct HubWorkload {
    pub messages_per_second: f64,
    pub messages: u64,
    /// Of the largest message.
    pub payload_bytes: u64,
    pub connects_per_second: f64,
    pub duration: Micros,
}

/// The hubs that carry a workload.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct HubSize {
    /// The cheapest, or the largest edition if none is enough.
    #[serde(flatten)]
    pub choice: HubOption,
    /// What one run takes of a day's quota.
    pub blocks_per_day: u64,
    pub editions: Vec<HubOption>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct HubOption {
    pub edition: &'static str,
    pub units: u64,
    /// Whether one hub can have that many units.
    pub available: bool,
    /// The limit that decides the units.
    pub sized_by: &'static str,
}

impl HubWorkload {
    pub fn size(&self) -> HubSize {
        let blocks = self.messages as f64 * self.payload_bytes.div_ceil(BLOCK).max(1) as f64;
        let blocks_per_day = blocks / (self.duration as f64 / DAY as f64).max(1.0);
        let editions = EDITIONS.each_ref().map(|edition| {
            let for_rate =
                |rate| if rate <= edition.least_rate { 0.0 } else { rate / edition.rate };
            let needs = [
                (blocks_per_day / edition.blocks_per_day, "the daily quota"),
                (for_rate(self.connects_per_second), "new connections a second"),
                (for_rate(self.messages_per_second), "sends a second"),
            ];
            let (units, sized_by) =
                needs.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or(needs[0]);
            // A rate that is a sum of quotients may lie a hair above a whole number of units.
            let units = (units - 1e-9).ceil().max(1.0) as u64;
            let available = units <= edition.most_units;
            HubOption { edition: edition.name, units, available, sized_by }
        });
        let cheapest = (editions.iter().zip(&EDITIONS))
            .filter(|(option, _)| option.available)
            .min_by_key(|(option, edition)| (option.units * edition.price, option.units));
        HubSize {
            choice: cheapest.map_or(editions[2], |(&option, _)| option),
            blocks_per_day: blocks_per_day.ceil() as u64,
            editions: editions.to_vec(),
        }
    }

    /// Gives `None` if the target is no hub.
    pub(crate) fn of(scenario: &Scenario, messages_per_second: f64, messages: u64) -> Option<Self> {
        scenario.spec.target.azure_iot_hub.as_ref()?;
        let connect_rate = |step: &Step| {
            let Action::Connect { over, .. } = step.action else { return 0.0 };
            let clients: u64 = step.groups.iter().map(|&group| scenario.groups[group].count).sum();
            clients as f64 / seconds(over.max(SECOND))
        };
        let churn = scenario.groups.iter().filter_map(|group| {
            Some(
                group.count as f64
                    / seconds(group.churn.as_ref().map(|churn| churn.mean_stay + churn.away)?),
            )
        });
        let publications = scenario.groups.iter().flat_map(|group| &group.publications);
        let sizes = publications.map(|publication| *publication.payload.sizes().end() as u64);
        Some(Self {
            messages_per_second,
            messages,
            payload_bytes: sizes.max().unwrap_or(0),
            connects_per_second: scenario
                .steps
                .iter()
                .map(connect_rate)
                .fold(churn.sum(), f64::max),
            duration: scenario.duration(),
        })
    }
}

impl fmt::Display for HubSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let HubOption { edition, units, available, sized_by } = self.choice;
        write!(f, "{} of {edition}, sized by {sized_by}", counted(units, "unit"))?;
        if !available {
            return f.write_str(", which is more than one hub can have");
        }
        let others = self.editions.iter().filter(|other| other.available && **other != self.choice);
        for other in others {
            write!(f, "; or {} of {}", format_count(other.units), other.edition)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::units::SECOND;

    #[test]
    fn units_follow_the_tightest_limit() {
        let size = |rate: f64, payload_bytes, seconds: u64, connects_per_second| {
            let (messages, duration) = (rate as u64 * seconds, seconds * SECOND);
            HubWorkload {
                messages_per_second: rate,
                messages,
                payload_bytes,
                connects_per_second,
                duration,
            }
            .size()
        };
        let units =
            |size: HubSize| size.editions.iter().map(|option| option.units).collect::<Vec<_>>();
        assert_eq!(units(size(100.0, 512, 120, 100.0)), [1, 1, 1]);
        assert_eq!(units(size(101.0, 512, 120, 10.0)), [9, 1, 1]);
        assert_eq!(units(size(1.0, 512, 120, 1000.0)), [84, 9, 1]);
        assert_eq!(units(size(100.0, 4096, 4000, 1.0)), [1, 1, 1]);
        assert_eq!(units(size(100.0, 4097, 4000, 1.0)), [2, 1, 1]);
        assert_eq!(units(size(100.0, 0, 10 * 86_400, 1.0)), [22, 2, 1]);
        for (size, text) in [
            (
                size(240.0, 512, 60, 1.0),
                "2 units of S2, sized by sends a second; or 20 of S1; or 1 of S3",
            ),
            (
                size(50.0, 32_768, 3600, 1.0),
                "4 units of S1, sized by the daily quota; or 1 of S2; or 1 of S3",
            ),
            (size(20e3, 2048, 5400, 1.0), "4 units of S3, sized by sends a second; or 167 of S2"),
            (
                size(66e3, 64, 60, 1.0),
                "11 units of S3, sized by sends a second, which is more than one hub can have",
            ),
        ] {
            assert_eq!(size.to_string(), text);
        }
    }
}
