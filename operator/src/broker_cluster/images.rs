//! The images that an installation uses in place of the official ones.

use std::collections::BTreeMap;
use std::str::FromStr;

const NAMES: [&str; 10] = [
    "mosquitto",
    "rabbitmq",
    "nats",
    "emqx",
    "hivemq",
    "hivemq-enterprise",
    "vernemq",
    "ejabberd",
    "coap",
    "zeromq",
];

/// Written as `engine=image,…`.
#[derive(Debug, Clone, Default)]
pub struct EngineImages(BTreeMap<String, String>);

impl EngineImages {
    pub(super) fn get(&self, engine: &str) -> Option<&str> {
        self.0.get(engine).map(String::as_str)
    }
}

impl FromStr for EngineImages {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let pairs = text.split(',').map(str::trim).filter(|pair| !pair.is_empty());
        let images = pairs.map(|pair| match pair.split_once('=') {
            Some((engine, image)) if NAMES.contains(&engine) && !image.is_empty() => {
                Ok((engine.into(), image.into()))
            }
            _ => Err(format!("`{pair}` is not ENGINE=IMAGE; the engines are {}", NAMES.join(", "))),
        });
        images.collect::<Result<_, _>>().map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_pair_names_a_known_engine_and_an_image() {
        let images: EngineImages = "nats=a:1, emqx=b@sha256:0".parse().unwrap();
        assert_eq!([images.get("emqx"), images.get("hivemq")], [Some("b@sha256:0"), None]);
        assert!("".parse::<EngineImages>().is_ok());
        for bad in ["nats", "nats=", "gnats=a"] {
            assert!(bad.parse::<EngineImages>().unwrap_err().contains(bad));
        }
    }
}
