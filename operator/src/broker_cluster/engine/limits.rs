//! What of MQTT a broker is sure to lack.

/// Only what is sure, since a test that needs it is refused. An unknown release lacks nothing.
#[derive(Default)]
pub(crate) struct Limits {
    pub(crate) version_5: Option<Lack>,
    /// The highest QoS that it has.
    pub(crate) qos: Option<(u8, Lack)>,
    pub(crate) shares: Option<Lack>,
    pub(crate) retained: Option<Lack>,
}

#[derive(Clone)]
pub(crate) enum Lack {
    /// The engine and its release, such as `NATS 2.11`.
    OfRelease(String),
    /// The name of the setting in `config` that turns it off.
    Configured(&'static str),
}

impl Lack {
    /// `value` is the setting's.
    pub(super) fn if_false(setting: &'static str, value: Option<&str>) -> Option<Self> {
        (value? == "false").then_some(Self::Configured(setting))
    }

    pub(super) fn above_qos(setting: &'static str, value: Option<&str>) -> Option<(u8, Self)> {
        Some((value?.parse().ok()?, Self::Configured(setting)))
    }
}

/// The first two numbers of an image's tag.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub(super) struct Release(pub(super) u32, pub(super) u32);

impl Release {
    /// That of the official image or of a mirror's copy, unless it is later than the default one.
    pub(super) fn known(image: &str, default: &str) -> Option<Self> {
        let ((name, release), (official, latest)) = (Self::read(image)?, Self::read(default)?);
        (name == official && release <= latest).then_some(release)
    }

    fn read(image: &str) -> Option<(&str, Self)> {
        let (name, tag) = image.rsplit('/').next()?.split_once(':')?;
        let mut numbers = tag.split(['.', '-', '@']).map(|part| part.parse().ok());
        Some((name, Self(numbers.next()??, numbers.next()??)))
    }

    pub(super) fn lack(self, engine: &str) -> Lack {
        Lack::OfRelease(format!("{engine} {}.{}", self.0, self.1))
    }
}
