//! A file of any size, spread over ConfigMaps.

use std::io::{self, BufWriter, Write};

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::Api;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A ConfigMap holds 1 MiB. Half of that is gentler on etcd, and on all who watch ConfigMaps.
pub(super) const PART_SIZE: usize = 500_000;
const PACKED: &str = ".gz";

/// Where a file is.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct StoredFile {
    /// The name of the ConfigMap, in the same namespace. Further parts add -1, -2 and so on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) config_map: Option<String>,
    /// The key in each part: under `binaryData` if it ends in .gz, and under `data` if not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) key: Option<String>,
    /// The number of ConfigMaps.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) parts: Option<usize>,
    /// Why it was not stored, or not in full. The verdict and the summary hold regardless.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) error: Option<String>,
}

impl StoredFile {
    pub(crate) fn names(&self) -> impl Iterator<Item = String> {
        self.config_map.iter().flat_map(|first| {
            (0..self.parts.unwrap_or(1))
                .map(move |part| if part == 0 { first.clone() } else { format!("{first}-{part}") })
        })
    }

    /// The text, or why it cannot be had. Only an error of the API server is worth another try.
    pub(crate) async fn read(&self, api: &Api<ConfigMap>) -> kube::Result<Result<String, String>> {
        if let (None, Some(why)) = (&self.config_map, &self.error) {
            return Ok(Err(format!("it was not stored: {why}")));
        }
        let mut parts = Vec::new();
        for name in self.names() {
            match api.get_opt(&name).await? {
                Some(part) => parts.push(part),
                None => return Ok(Err(format!("ConfigMap {name} was deleted"))),
            }
        }
        Ok(self.unpack(parts).map_err(|error| error.to_string()))
    }

    /// Joins the parts. The checksum of gzip finds one that was changed.
    fn unpack(&self, parts: Vec<ConfigMap>) -> io::Result<String> {
        let key = self.key.as_deref().unwrap_or_default();
        let pieces = parts.into_iter().map(|part| {
            let text = part.data.and_then(|mut data| data.remove(key)).map(String::into_bytes);
            text.or_else(|| Some(part.binary_data?.remove(key)?.0))
        });
        let pieces: Option<Vec<Vec<u8>>> = pieces.collect();
        let bytes = pieces.ok_or_else(|| io::Error::other(format!("a part lacks {key}")))?.concat();
        if key.ends_with(PACKED) {
            io::read_to_string(GzDecoder::new(bytes.as_slice()))
        } else {
            io::read_to_string(bytes.as_slice())
        }
    }
}

/// Compresses text as it comes, so that a large one is never in memory whole.
pub(super) struct Packer(BufWriter<GzEncoder<Vec<u8>>>, usize);

impl Packer {
    pub(super) fn new() -> Self {
        Self(BufWriter::new(GzEncoder::new(Vec::new(), Compression::fast())), 0)
    }

    /// The key and the parts. What fits in one as it is stays plain, so that kubectl can show it.
    pub(super) fn finish(self, file: &str) -> io::Result<(String, Vec<ConfigMap>)> {
        let Self(writer, size) = self;
        let packed = writer.into_inner()?.finish()?;
        if size <= PART_SIZE {
            let text = io::read_to_string(GzDecoder::new(packed.as_slice()))?;
            let data = Some([(file.into(), text)].into());
            return Ok((file.into(), vec![ConfigMap { data, ..ConfigMap::default() }]));
        }
        let key = format!("{file}{PACKED}");
        let parts = packed.chunks(PART_SIZE).map(|part| ConfigMap {
            binary_data: Some([(key.clone(), ByteString(part.into()))].into()),
            ..ConfigMap::default()
        });
        let parts = parts.collect();
        Ok((key, parts))
    }
}

impl Write for Packer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).inspect(|written| self.1 += written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::names::fingerprint;

    fn pack(text: &str) -> (StoredFile, Vec<ConfigMap>) {
        let mut packer = Packer::new();
        packer.write_all(text.as_bytes()).unwrap();
        let (key, parts) = packer.finish("result.json").unwrap();
        let (config_map, count) = (Some("r".into()), Some(parts.len()));
        (StoredFile { config_map, key: Some(key), parts: count, error: None }, parts)
    }

    #[test]
    fn a_small_file_stays_plain() {
        let (file, parts) = pack("{}");
        assert_eq!(parts[0].data.as_ref().unwrap()["result.json"], "{}");
        assert_eq!(file.unpack(parts).unwrap(), "{}");
    }

    #[test]
    fn a_large_file_comes_back_whole_or_not_at_all() {
        let noise: String = (0..300_000).map(|n| fingerprint(&format!("{n} noise"))).collect();
        let (file, mut parts) = pack(&noise);
        assert_eq!(file.names().take(3).collect::<Vec<_>>(), ["r", "r-1", "r-2"]);
        assert!(file.unpack(parts.clone()).unwrap() == noise);
        parts.remove(1);
        assert!(file.unpack(parts).is_err());
    }
}
