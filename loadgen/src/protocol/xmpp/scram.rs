//! The client's side of SCRAM (RFC 5802), with no channel binding.

use std::num::NonZeroU32;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use ring::{digest, hmac, pbkdf2};
use throng_model::spec::Mechanism;

use crate::base::error::ConnectionError;

/// Servers ask for 4,096 or 10,000. The work is done on the event loop, so it needs a limit.
const MOST_ITERATIONS: u32 = 100_000;

pub(crate) struct Scram {
    algorithms: (hmac::Algorithm, pbkdf2::Algorithm),
    password: String,
    nonce: String,
    first_message: String,
    /// What the server must show, once it has been answered.
    server_signature: Option<hmac::Tag>,
    verified: bool,
}

impl Scram {
    pub(crate) fn new(
        mechanism: Mechanism,
        username: &str,
        password: &str,
        nonce: String,
    ) -> Result<Self, ConnectionError> {
        let prepared = |text| {
            stringprep::saslprep(text).map_err(|_| {
                ConnectionError::new("the user name or password has a character that SASL forbids")
            })
        };
        let name = prepared(username)?.replace('=', "=3D").replace(',', "=2C");
        Ok(Self {
            algorithms: match mechanism {
                Mechanism::ScramSha512 => (hmac::HMAC_SHA512, pbkdf2::PBKDF2_HMAC_SHA512),
                Mechanism::ScramSha256 => (hmac::HMAC_SHA256, pbkdf2::PBKDF2_HMAC_SHA256),
                _ => (hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, pbkdf2::PBKDF2_HMAC_SHA1),
            },
            password: prepared(password)?.into_owned(),
            first_message: format!("n={name},r={nonce}"),
            nonce,
            server_signature: None,
            verified: false,
        })
    }

    pub(super) fn greeting(&self) -> String {
        format!("n,,{}", self.first_message)
    }

    /// Whether the server has shown that it knows the password too.
    pub(super) fn is_verified(&self) -> bool {
        self.verified
    }

    /// The answer to the server's next message.
    pub(crate) fn answer(&mut self, message: &[u8]) -> Result<String, ConnectionError> {
        let malformed = || ConnectionError::new("the server's SCRAM message is malformed");
        let message = str::from_utf8(message).map_err(|_| malformed())?;
        let field = |name: &str| {
            message.split(',').find_map(|field| field.strip_prefix(name)).ok_or_else(malformed)
        };
        if let Some(signature) = self.server_signature {
            self.verified =
                BASE64.decode(field("v=")?).is_ok_and(|shown| shown == signature.as_ref());
            return Ok(String::new());
        }
        let (nonce, salt) = (field("r=")?, BASE64.decode(field("s=")?).map_err(|_| malformed())?);
        let iterations: NonZeroU32 = field("i=")?.parse().map_err(|_| malformed())?;
        if !nonce.starts_with(&self.nonce) || field("m=").is_ok() {
            return Err(malformed());
        }
        if iterations.get() > MOST_ITERATIONS {
            return Err(ConnectionError::new(
                "the server asks for over 100,000 SCRAM iterations; set xmpp.mechanism to PLAIN",
            ));
        }
        let (algorithm, stretch) = self.algorithms;
        let sign =
            |key: &[u8], text: &str| hmac::sign(&hmac::Key::new(algorithm, key), text.as_bytes());
        let mut salted = vec![0; algorithm.digest_algorithm().output_len()];
        pbkdf2::derive(stretch, iterations, &salt, self.password.as_bytes(), &mut salted);
        let unproven = format!("c=biws,r={nonce}");
        let transcript = format!("{},{message},{unproven}", self.first_message);
        let client_key = sign(&salted, "Client Key");
        let stored_key = digest::digest(algorithm.digest_algorithm(), client_key.as_ref());
        let signature = sign(stored_key.as_ref(), &transcript);
        let proof: Vec<u8> =
            client_key.as_ref().iter().zip(signature.as_ref()).map(|(a, b)| a ^ b).collect();
        self.server_signature = Some(sign(sign(&salted, "Server Key").as_ref(), &transcript));
        Ok(format!("{unproven},p={}", BASE64.encode(proof)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The examples of RFC 5802 and RFC 7677.
    #[test]
    fn the_published_exchanges_come_out_the_same() {
        for (mechanism, nonce, challenge, proof, signature) in [
            (
                Mechanism::ScramSha1,
                "fyko+d2lbbFgONRv9qkxdawL",
                "3rfcNHYJY1ZVvWVs7j,s=QSXCR+Q6sek8bf92,i=4096",
                "v0X8v3Bz2T0CJGbJQyF0X+HI4Ts=",
                "rmF9pqV8S7suAoZWja4dJRkFsKQ=",
            ),
            (
                Mechanism::ScramSha256,
                "rOprNGfwEbeRWgbNEkqO",
                "%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0,s=W22ZaJ0SNY7soEsUEjb6gQ==,i=4096",
                "dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ=",
                "6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4=",
            ),
        ] {
            let mut scram = Scram::new(mechanism, "user", "pencil", nonce.into()).unwrap();
            assert_eq!(scram.greeting(), format!("n,,n=user,r={nonce}"));
            let answer = scram.answer(format!("r={nonce}{challenge}").as_bytes()).unwrap();
            assert!(answer.ends_with(&format!(",p={proof}")), "{answer}");
            scram.answer(format!("v=A{}", &signature[1..]).as_bytes()).unwrap();
            assert!(!scram.is_verified());
            scram.answer(format!("v={signature}").as_bytes()).unwrap();
            assert!(scram.is_verified());
        }
    }

    #[test]
    fn a_server_cannot_stall_the_loop_or_choose_the_nonce() {
        for challenge in ["r=ab,s=AA==,i=100001", "r=b,s=AA==,i=1", "r=ab,s=AA==,i=0"] {
            let mut scram = Scram::new(Mechanism::ScramSha1, "u", "p", "a".into()).unwrap();
            assert!(scram.answer(challenge.as_bytes()).is_err(), "{challenge}");
        }
    }
}
