//! A run's own Secret: the token that its workers take commands with, and a copy of its sources.
//!
//! The copy reaches the workers as a file, so it never crosses their plain HTTP, and it keeps a
//! run the same when a source changes or the operator restarts.

use std::io;

use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::{
    EnvVar, EnvVarSource, KeyToPath, Secret, SecretKeySelector, SecretVolumeSource, Volume,
    VolumeMount,
};
use throng_loadgen::{TOKEN_VARIABLE, Token};
use throng_model::{Inputs, Problems};

use super::LoadTest;
use crate::error::Result;
use crate::handle::Handle;

const TOKEN_KEY: &str = "token";
const INPUTS_KEY: &str = "inputs.json";
const VOLUME: &str = "throng-inputs";
const FOLDER: &str = "/var/run/throng";
/// A Secret holds 1 MiB, and the token takes a little.
const CAPACITY: usize = (1 << 20) - 1024;

pub(super) struct Content {
    pub(super) token: Token,
    pub(super) inputs: Inputs,
}

fn name(run: &str) -> String {
    format!("{run}-secrets")
}

/// How a worker gets the token.
pub(super) fn token_variable(run: &str) -> EnvVar {
    let selector = SecretKeySelector { name: name(run), key: TOKEN_KEY.into(), optional: None };
    EnvVar {
        name: TOKEN_VARIABLE.into(),
        value: None,
        value_from: Some(EnvVarSource { secret_key_ref: Some(selector), ..Default::default() }),
    }
}

/// How a worker gets the sources, and the path at which it finds them.
pub(super) fn inputs_volume(run: &str) -> (Volume, VolumeMount, String) {
    let source = SecretVolumeSource {
        secret_name: Some(name(run)),
        items: Some(vec![KeyToPath {
            key: INPUTS_KEY.into(),
            path: INPUTS_KEY.into(),
            mode: None,
        }]),
        ..SecretVolumeSource::default()
    };
    let mount = VolumeMount {
        name: VOLUME.into(),
        mount_path: FOLDER.into(),
        read_only: Some(true),
        ..VolumeMount::default()
    };
    let volume = Volume { name: VOLUME.into(), secret: Some(source), ..Volume::default() };
    (volume, mount, format!("{FOLDER}/{INPUTS_KEY}"))
}

pub(super) fn check_size(inputs: &Inputs) -> Result<(), Problems> {
    let size = serde_json::to_vec(inputs).map_or(0, |json| json.len());
    if size <= CAPACITY {
        return Ok(());
    }
    let message = format!(
        "its sources take {} KiB in base64, and the run's Secret holds {} KiB; shorten them, or name each in fewer places",
        size.div_ceil(1024),
        CAPACITY / 1024,
    );
    Err(Problems::one("spec", message))
}

/// Created and not applied, so that a repeat keeps the first token.
pub(super) async fn create(test: &Handle<LoadTest>, run: &str, inputs: &Inputs) -> Result<()> {
    let token = ByteString(Token::generate()?.reveal().into());
    let inputs = ByteString(serde_json::to_vec(inputs).map_err(io::Error::from)?);
    let secret = Secret {
        metadata: test.child_named(name(run)),
        data: Some([(TOKEN_KEY.into(), token), (INPUTS_KEY.into(), inputs)].into()),
        immutable: Some(true),
        ..Secret::default()
    };
    test.create(&secret).await
}

pub(super) async fn read(test: &Handle<LoadTest>, run: &str) -> Result<Option<Content>> {
    let secret = test.api::<Secret>().get_opt(&name(run)).await?;
    Ok(secret.and_then(|secret| secret.data).and_then(|data| {
        Some(Content {
            token: Token::parse(str::from_utf8(&data.get(TOKEN_KEY)?.0).ok()?)?,
            inputs: serde_json::from_slice(&data.get(INPUTS_KEY)?.0).ok()?,
        })
    }))
}

/// Looks first, so that a finished test causes no write.
pub(super) async fn delete(test: &Handle<LoadTest>, run: &str) -> Result<()> {
    if test.api::<Secret>().get_metadata_opt(&name(run)).await?.is_some() {
        test.delete::<Secret>(&name(run)).await?;
    }
    Ok(())
}
