//! Which brokers' certificates are accepted.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{Resumption, WebPkiServerVerifier, verify_server_name};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, NamedGroup, RootCertStore,
    SignatureScheme,
};
use throng_model::spec::{KeyExchange, TlsSpec};
use throng_model::{Inputs, Problems, Scenario};

use super::pem;

pub(super) enum Trust {
    System,
    Given(RootCertStore, Vec<CertificateDer<'static>>),
    Anyone,
}

impl Trust {
    pub(super) fn read(
        scenario: &Scenario,
        inputs: &Inputs,
        problems: &mut Problems,
    ) -> Option<Self> {
        match &scenario.spec.target.tls {
            Some(TlsSpec { insecure_skip_verify: Some(true), .. }) => Some(Self::Anyone),
            Some(TlsSpec { ca: Some(_), .. }) => {
                let path = format!("{}.ca", TlsSpec::PATH);
                problems.check(&path, pem::certificates(inputs, &path).and_then(Self::given))
            }
            _ => Some(Self::System),
        }
    }

    fn given(certificates: Vec<CertificateDer<'static>>) -> Result<Self, String> {
        let mut roots = RootCertStore::empty();
        for (nth, certificate) in (1..).zip(&certificates) {
            let added = roots.add(certificate.clone());
            added.map_err(|_| format!("certificate {nth} is not valid X.509; copy it again"))?;
        }
        Ok(Self::Given(roots, certificates))
    }

    /// The settings of a client that has no certificate.
    pub(super) fn into_config(
        self,
        key_exchange: Option<KeyExchange>,
    ) -> Result<ClientConfig, String> {
        let provider = Arc::new(provider(key_exchange.unwrap_or(KeyExchange::X25519))?);
        let (chains, given) = match self {
            Self::System => (Some(chain_verifier(system_roots(), &provider)?), Vec::new()),
            Self::Given(roots, given) => (Some(chain_verifier(roots, &provider)?), given),
            Self::Anyone => (None, Vec::new()),
        };
        let mut schemes = provider.signature_verification_algorithms.supported_schemes();
        if chains.is_none() {
            // What is not checked may be of any kind.
            schemes.extend([SignatureScheme::ECDSA_NISTP521_SHA512, SignatureScheme::ED448]);
        }
        let mut config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(Verifier { chains, given, schemes }))
            .with_no_client_auth();
        // Devices share no session cache. With one, the broker would be spared nearly every
        // handshake's signature, and clients would resume under each other's certificates.
        config.resumption = Resumption::disabled();
        Ok(config)
    }
}

/// A handshake opens with a key share for the first group. The provider's own first is P-384, which
/// costs a broker many times what the usual clients' choice does.
fn provider(key_exchange: KeyExchange) -> Result<CryptoProvider, String> {
    let first = match key_exchange {
        KeyExchange::X25519 => NamedGroup::X25519,
        KeyExchange::P256 => NamedGroup::secp256r1,
        KeyExchange::P384 => NamedGroup::secp384r1,
        other => return Err(format!("this build has no key exchange {other:?}")),
    };
    #[allow(deprecated, reason = "only for lack of post-quantum key exchange")]
    let mut provider = rustls::crypto::ring::default_provider();
    provider.kx_groups.sort_by_key(|it| (it.name() != first, it.name() == NamedGroup::secp384r1));
    Ok(provider)
}

fn system_roots() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
}

fn chain_verifier(
    roots: RootCertStore,
    provider: &Arc<CryptoProvider>,
) -> Result<Arc<WebPkiServerVerifier>, String> {
    let builder = WebPkiServerVerifier::builder_with_provider(roots.into(), Arc::clone(provider));
    builder.build().map_err(|_| "the system has no root certificates; set `ca`".to_owned())
}

#[derive(Debug)]
struct Verifier {
    /// With none, anything is accepted.
    chains: Option<Arc<WebPkiServerVerifier>>,
    given: Vec<CertificateDer<'static>>,
    schemes: Vec<SignatureScheme>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(chains) = &self.chains else { return Ok(ServerCertVerified::assertion()) };
        match chains.verify_server_cert(leaf, intermediates, name, ocsp, now) {
            // A certificate that is itself trusted needs no issuer, and may be marked as a CA, as
            // `openssl req -x509` does. rustls finds these faults once the dates have passed.
            Err(Error::InvalidCertificate(
                CertificateError::Other(_)
                | CertificateError::UnknownIssuer
                | CertificateError::UnsupportedSignatureAlgorithmContext { .. }
                | CertificateError::UnsupportedSignatureAlgorithmForPublicKeyContext { .. },
            )) if self.given.contains(leaf) => {
                verify_server_name(&ParsedCertificate::try_from(leaf)?, name)?;
                Ok(ServerCertVerified::assertion())
            }
            outcome => outcome,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match &self.chains {
            Some(chains) => chains.verify_tls12_signature(message, leaf, signature),
            None => Ok(HandshakeSignatureValid::assertion()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match &self.chains {
            Some(chains) => chains.verify_tls13_signature(message, leaf, signature),
            None => Ok(HandshakeSignatureValid::assertion()),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.schemes.clone()
    }
}
