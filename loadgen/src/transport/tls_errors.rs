//! Says which side ended a TLS connection, why, and what to do about it.

use std::borrow::Cow;

use rustls::{AlertDescription, CertificateError, Error};

use super::CHECK_URL;
use crate::base::error::ConnectionError;

pub(super) fn explain(error: &Error) -> ConnectionError {
    let (text, remedy) = match error {
        Error::InvalidCertificate(fault) => {
            let (fault, remedy) = certificate_fault(fault);
            (format!("Throng refused the broker's certificate: {fault}"), remedy)
        }
        Error::AlertReceived(alert) => {
            let (meaning, remedy) = alert_meaning(*alert);
            (format!("the broker refused the TLS connection ({alert:?}){meaning}"), remedy)
        }
        Error::InvalidMessage(_) => ("the broker's answer is not TLS".into(), CHECK_URL),
        Error::PeerIncompatible(why) => (
            format!("Throng refused the broker's TLS ({why:?})"),
            "give it TLS 1.2 or 1.3 with ECDHE",
        ),
        other => (format!("TLS failed: {other}"), "see the broker's log"),
    };
    ConnectionError::new(text).with_remedy(remedy)
}

/// rustls's own texts hold the time and the broker's names, so each could be a cause of its own.
fn certificate_fault(fault: &CertificateError) -> (Cow<'static, str>, &'static str) {
    use CertificateError as Fault;
    let (text, remedy) = match fault {
        Fault::UnknownIssuer | Fault::BadSignature => {
            ("no trusted CA has signed it", "put its CA in target.tls.ca")
        }
        Fault::NotValidForNameContext { presented, .. } if presented.is_empty() => (
            "it has no subjectAltName",
            "reissue it with one, or set target.tls.insecureSkipVerify",
        ),
        Fault::NotValidForNameContext { expected, .. } => {
            let text = format!("it is not for `{}`", expected.to_str());
            return (text.into(), "set target.tls.serverName to a name in it");
        }
        Fault::Expired | Fault::ExpiredContext { .. } => ("it has expired", "renew it"),
        Fault::NotValidYet | Fault::NotValidYetContext { .. } => {
            ("it is not valid yet", "check the clocks")
        }
        Fault::InvalidPurpose | Fault::InvalidPurposeContext { .. } => {
            ("it is not meant for a server", "reissue it with the serverAuth usage")
        }
        Fault::UnsupportedSignatureAlgorithmContext { signature_algorithm_id, .. } => {
            (unknown_signature(signature_algorithm_id), TRUST_IT_ALONE)
        }
        Fault::UnsupportedSignatureAlgorithmForPublicKeyContext { .. } => (
            "a key in its chain is of a kind that Throng cannot check, such as P-521",
            TRUST_IT_ALONE,
        ),
        Fault::Other(other) if other.to_string().contains("CaUsedAsEndEntity") => {
            ("it is a CA's own, or self-signed", "put that very certificate in target.tls.ca")
        }
        Fault::Other(other) if other.to_string().contains("UnsupportedCertVersion") => (
            "it is X.509 version 1",
            "reissue it with a subjectAltName, or set target.tls.insecureSkipVerify",
        ),
        _ => ("its form is not supported", "reissue it, or set target.tls.insecureSkipVerify"),
    };
    (text.into(), remedy)
}

const TRUST_IT_ALONE: &str = "put the broker's own certificate in target.tls.ca, or have it signed \
                              with SHA-256 or SHA-384 by an RSA, P-256 or P-384 key";

fn unknown_signature(algorithm: &[u8]) -> &'static str {
    const ECDSA_WITH_SHA512: &[u8] = b"\x06\x08\x2A\x86\x48\xCE\x3D\x04\x03\x04";
    if algorithm == ECDSA_WITH_SHA512 {
        "its chain is signed with ECDSA and SHA-512, which Throng cannot check"
    } else {
        "its chain is signed in a way that Throng cannot check, such as with SHA-1 or Ed448"
    }
}

fn alert_meaning(alert: AlertDescription) -> (&'static str, &'static str) {
    use AlertDescription as Alert;
    match alert {
        Alert::CertificateRequired => (": it wants a client certificate", "set clientCertificate"),
        Alert::UnknownCA => {
            (": it does not trust the client certificate's CA", "check its CAs and the chain")
        }
        Alert::CertificateExpired => (": the client certificate has expired", "renew it"),
        Alert::BadCertificate
        | Alert::UnsupportedCertificate
        | Alert::CertificateRevoked
        | Alert::CertificateUnknown
        | Alert::DecryptError
        | Alert::AccessDenied => {
            (": it wants another client certificate", "check clientCertificate")
        }
        Alert::HandshakeFailure => (
            ": it wants a client certificate, shares no cipher with Throng, or has a P-521 or Ed448 key",
            "see its log; for such a key, use TLS 1.3 and set target.tls.insecureSkipVerify",
        ),
        Alert::UnrecognisedName => (": it does not serve this name", "set target.tls.serverName"),
        Alert::ProtocolVersion => (": it has neither TLS 1.2 nor 1.3", "enable one"),
        _ => ("", "see its log"),
    }
}
