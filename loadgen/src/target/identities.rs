//! The certificates that clients show.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::Arc;

use rustls::client::ResolvesClientCert;
use rustls::crypto::ring::sign::any_supported_type;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SigningKey, SingleCertAndKey};
use rustls::{ClientConfig, SignatureScheme};
use throng_model::spec::{ClientCertificateSpec, CredentialsSpec, TlsSpec};
use throng_model::units::counted;
use throng_model::{Inputs, Problems, Scenario};

use super::pem::Names;
use super::{ec_keys, pem};

/// CAs that have signed each other would make a chain endless.
const MAX_ISSUERS: usize = 8;

pub(super) struct Identities {
    bundles: Vec<Bundle>,
    /// Each group's bundle, and the place in it of the group's first client.
    groups: Vec<Option<(usize, usize)>>,
}

/// What one `clientCertificate` holds, as far as it is used.
struct Bundle {
    path: String,
    identities: Arc<[Identity]>,
    per_client: bool,
}

struct Identity {
    certificate: CertificateDer<'static>,
    issuers: Arc<[CertificateDer<'static>]>,
    key: PrivateKeyDer<'static>,
}

/// The TLS settings of one group.
pub(super) struct GroupTls {
    config: Arc<ClientConfig>,
    /// With a certificate per client: the bundle, and the place of the group's first.
    own: Option<(Arc<[Identity]>, usize)>,
}

impl Identities {
    pub(super) fn read(scenario: &Scenario, inputs: &Inputs, problems: &mut Problems) -> Self {
        let specs = scenario.spec.groups.iter();
        let own: Vec<_> =
            specs.map(|group| group.credentials.as_ref()?.client_certificate.as_ref()).collect();
        let mut all = Self { bundles: Vec::new(), groups: vec![None; own.len()] };
        let mut add = |parent: &str, spec, users: Vec<usize>| {
            let mut clients = 0;
            for group in users {
                all.groups[group] = Some((all.bundles.len(), clients));
                clients += scenario.groups[group].count as usize;
            }
            let path = format!("{parent}.clientCertificate");
            all.bundles.push(Bundle::read(path, spec, clients, inputs, problems));
        };
        let shared = scenario.spec.target.tls.as_ref();
        if let Some(spec) = shared.and_then(|tls| tls.client_certificate.as_ref()) {
            add(TlsSpec::PATH, spec, (0..own.len()).filter(|&at| own[at].is_none()).collect());
        }
        for (group, spec) in own.iter().enumerate() {
            if let Some(spec) = spec {
                add(&CredentialsSpec::path(group), spec, vec![group]);
            }
        }
        all
    }

    pub(super) fn check_keys(&self, problems: &mut Problems) {
        for Bundle { path, identities, .. } in &self.bundles {
            let checked = (1..).zip(&**identities).try_for_each(|(nth, one)| one.check_key(nth));
            problems.check(&format!("{path}.key"), checked);
        }
    }

    pub(super) fn into_groups(self, anonymous: &ClientConfig) -> Vec<GroupTls> {
        let group = |entry: &Option<(usize, usize)>| {
            let (mut config, mut own) = (anonymous.clone(), None);
            match entry.map(|(bundle, first)| (&self.bundles[bundle], first)) {
                Some((bundle, first)) if bundle.per_client => {
                    own = Some((Arc::clone(&bundle.identities), first));
                }
                Some((bundle, _)) => {
                    if let Some(loaded) = bundle.identities.first().and_then(Identity::load) {
                        config.client_auth_cert_resolver = Arc::new(SingleCertAndKey::from(loaded));
                    }
                }
                None => {}
            }
            GroupTls { config: Arc::new(config), own }
        };
        self.groups.iter().map(group).collect()
    }
}

impl GroupTls {
    pub(super) fn of_client(&self, index: u64) -> Arc<ClientConfig> {
        let Some((identities, first)) = &self.own else { return Arc::clone(&self.config) };
        let mut config = ClientConfig::clone(&self.config);
        config.client_auth_cert_resolver =
            Arc::new(OnDemand { identities: Arc::clone(identities), nth: first + index as usize });
        Arc::new(config)
    }
}

impl Bundle {
    /// It is left empty if there is a problem.
    fn read(
        path: String,
        spec: &ClientCertificateSpec,
        clients: usize,
        inputs: &Inputs,
        problems: &mut Problems,
    ) -> Self {
        let per_client = spec.per_client == Some(true);
        let (chain_path, key_path) = (format!("{path}.chain"), format!("{path}.key"));
        let enough = |found: usize, noun: &str| {
            let held = counted(found as u64, noun);
            match found {
                _ if per_client && found < clients => {
                    let clients = counted(clients as u64, "client");
                    Err(format!("holds {held} for {clients}; add more or lower the count"))
                }
                0 | 2.. if !per_client => Err(format!("holds {held}; keep one, or set perClient")),
                _ => Ok(()),
            }
        };
        let chains = pem::certificates(inputs, &chain_path)
            .and_then(|certificates| chains(&certificates))
            .and_then(|chains| enough(chains.len(), "client certificate").map(|()| chains));
        let keys = pem::keys(inputs, &key_path)
            .and_then(|keys| enough(keys.len(), "private key").map(|()| keys));
        let chains = problems.check(&chain_path, chains).unwrap_or_default();
        let keys = problems.check(&key_path, keys).unwrap_or_default();
        let identities = (chains.into_iter().zip(keys).take(clients))
            .map(|((certificate, issuers), key)| Identity { certificate, issuers, key });
        Self { path, identities: identities.collect(), per_client }
    }
}

type Chain = (CertificateDer<'static>, Arc<[CertificateDer<'static>]>);

/// Each certificate that has issued no other, with its issuers, wherever in the bundle those are.
fn chains(certificates: &[CertificateDer<'static>]) -> Result<Vec<Chain>, String> {
    let names = (1..).zip(certificates).map(|(nth, certificate)| {
        let names = Names::of(certificate);
        let damaged = || format!("certificate {nth} is not valid X.509; copy it again");
        Ok((certificate, names.ok_or_else(damaged)?))
    });
    let all: Vec<(&CertificateDer, Names)> = names.collect::<Result<_, String>>()?;
    let issued = all.iter().filter(|(_, names)| names.issuer != names.subject);
    let issuing: HashSet<&[u8]> = issued.map(|(_, names)| names.issuer).collect();
    let (authorities, leaves): (Vec<_>, Vec<_>) =
        all.iter().partition(|(_, names)| issuing.contains(names.subject));
    let by_subject: HashMap<&[u8], _> =
        authorities.into_iter().map(|entry| (entry.1.subject, entry)).collect();
    let issuers_from = |issuer: &[u8]| -> Arc<[_]> {
        let upwards = std::iter::successors(by_subject.get(issuer), |(_, names)| {
            by_subject.get(names.issuer).filter(|_| names.issuer != names.subject)
        });
        upwards.take(MAX_ISSUERS).map(|(certificate, _)| (*certificate).clone()).collect()
    };
    let mut shared = HashMap::new();
    let chains = leaves.into_iter().map(|(certificate, names)| {
        let issuers = shared.entry(names.issuer).or_insert_with(|| issuers_from(names.issuer));
        ((*certificate).clone(), Arc::clone(issuers))
    });
    Ok(chains.collect())
}

impl Identity {
    fn load(&self) -> Option<CertifiedKey> {
        let chain = std::iter::once(&self.certificate).chain(&*self.issuers).cloned().collect();
        Some(CertifiedKey::new(chain, self.signing_key()?))
    }

    fn signing_key(&self) -> Option<Arc<dyn SigningKey>> {
        any_supported_type(&self.key).ok().or_else(|| any_supported_type(&self.completed()?).ok())
    }

    fn completed(&self) -> Option<PrivateKeyDer<'static>> {
        ec_keys::with_point(&self.key, Names::of(&self.certificate)?.public_key)
    }

    fn check_key(&self, nth: usize) -> Result<(), String> {
        let belongs = match self.signing_key() {
            Some(key) => (key.public_key().zip(Names::of(&self.certificate)))
                .is_none_or(|(public, names)| public.ends_with(names.public_key)),
            None if self.completed().is_some() => false,
            None => {
                return Err(format!(
                    "key {nth} cannot be used; use RSA of 2048 to 4096 bits, Ed25519, or P-256 or P-384 as a named curve"
                ));
            }
        };
        belongs.then_some(()).ok_or_else(|| {
            format!(
                "key {nth} does not belong to client certificate {nth}; check the files and their order"
            )
        })
    }
}

/// Loads a key when the broker asks for it, so that none stays in memory in its larger form.
struct OnDemand {
    identities: Arc<[Identity]>,
    nth: usize,
}

impl ResolvesClientCert for OnDemand {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        self.identities.get(self.nth)?.load().map(Arc::new)
    }

    fn has_certs(&self) -> bool {
        true
    }
}

impl fmt::Debug for OnDemand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OnDemand").field("nth", &self.nth).finish_non_exhaustive()
    }
}
