//! The Secret with the token that a run's workers take commands with.

use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::{EnvVar, EnvVarSource, Secret, SecretKeySelector};
use kube::api::PostParams;
use throng_loadgen::{TOKEN_VARIABLE, Token};

use super::LoadTest;
use crate::error::Result;
use crate::handle::Handle;
use crate::resource::Object;

const KEY: &str = "token";

fn name(test: &Object<LoadTest>, generation: i64) -> String {
    format!("{}-token", test.run_name_at(generation))
}

/// How a worker gets the token.
pub(super) fn variable(test: &Object<LoadTest>) -> EnvVar {
    let name = name(test, test.generation());
    let secret_key_ref = Some(SecretKeySelector { name, key: KEY.into(), optional: None });
    EnvVar {
        name: TOKEN_VARIABLE.into(),
        value: None,
        value_from: Some(EnvVarSource { secret_key_ref, ..EnvVarSource::default() }),
    }
}

/// Created and not applied, so that a repeat keeps the first token.
pub(super) async fn create(test: &Handle<LoadTest>) -> Result<()> {
    let token = ByteString(Token::generate()?.reveal().into());
    let secret = Secret {
        metadata: test.child_named(name(test, test.generation())),
        data: Some([(KEY.into(), token)].into()),
        immutable: Some(true),
        ..Secret::default()
    };
    match test.api().create(&PostParams::default(), &secret).await {
        Err(kube::Error::Api(status)) if status.is_already_exists() => Ok(()),
        outcome => Ok(outcome.map(drop)?),
    }
}

pub(super) async fn read(test: &Handle<LoadTest>) -> Result<Option<Token>> {
    let secret = test.api::<Secret>().get_opt(&name(test, test.generation())).await?;
    Ok(secret.and_then(|secret| Token::parse(str::from_utf8(&secret.data?.get(KEY)?.0).ok()?)))
}

/// Looks first, so that a finished test causes no write.
pub(super) async fn delete(test: &Handle<LoadTest>, generation: i64) -> Result<()> {
    let name = name(test, generation);
    if test.api::<Secret>().get_metadata_opt(&name).await?.is_some() {
        test.delete::<Secret>(&name).await?;
    }
    Ok(())
}
