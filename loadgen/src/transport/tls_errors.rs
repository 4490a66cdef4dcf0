//! Says which side ended a TLS connection, why, and what to do about it.

use rustls::{AlertDescription, CertificateError, Error};

use crate::base::error::ConnectionError;

pub(super) fn explain(error: &Error) -> ConnectionError {
    ConnectionError::new(match error {
        Error::InvalidCertificate(fault) => {
            format!("Throng refused the broker's certificate: {}", certificate_fault(fault))
        }
        Error::AlertReceived(alert) => {
            format!("the broker refused the TLS connection ({alert:?}){}", alert_meaning(*alert))
        }
        Error::InvalidMessage(_) => {
            "the broker's answer is not TLS; check the URL's scheme and port".into()
        }
        Error::PeerIncompatible(why) => {
            format!("Throng refused the broker's TLS ({why:?}); it needs TLS 1.2 or 1.3 with ECDHE")
        }
        other => format!("TLS failed: {other}"),
    })
}

/// rustls's own texts hold the time and the broker's names, so each could be a cause of its own.
fn certificate_fault(fault: &CertificateError) -> String {
    use CertificateError as Fault;
    let text = match fault {
        Fault::UnknownIssuer | Fault::BadSignature => {
            "no trusted CA has signed it; put its CA in target.tls.ca"
        }
        Fault::NotValidForNameContext { presented, .. } if presented.is_empty() => {
            "it has no subjectAltName; reissue it with one, or set target.tls.insecureSkipVerify"
        }
        Fault::NotValidForNameContext { expected, .. } => {
            let name = expected.to_str();
            return format!("it is not for `{name}`; set target.tls.serverName to a name in it");
        }
        Fault::Expired | Fault::ExpiredContext { .. } => "it has expired; renew it",
        Fault::NotValidYet | Fault::NotValidYetContext { .. } => {
            "it is not valid yet; check the clocks"
        }
        Fault::InvalidPurpose | Fault::InvalidPurposeContext { .. } => {
            "it is not meant for a server; reissue it with the serverAuth usage"
        }
        Fault::Other(other) if other.to_string().contains("CaUsedAsEndEntity") => {
            "it is a CA's own, or self-signed; put that very certificate in target.tls.ca"
        }
        Fault::Other(other) if other.to_string().contains("UnsupportedCertVersion") => {
            "it is X.509 version 1; reissue it with a subjectAltName, or set target.tls.insecureSkipVerify"
        }
        _ => {
            "its form or algorithm is not supported; reissue it, or set target.tls.insecureSkipVerify"
        }
    };
    text.to_owned()
}

fn alert_meaning(alert: AlertDescription) -> &'static str {
    use AlertDescription as Alert;
    match alert {
        Alert::CertificateRequired => ": it wants a client certificate; set clientCertificate",
        Alert::UnknownCA => {
            ": it does not trust the client certificate's CA; check its CAs and the chain"
        }
        Alert::CertificateExpired => ": the client certificate has expired; renew it",
        Alert::BadCertificate
        | Alert::UnsupportedCertificate
        | Alert::CertificateRevoked
        | Alert::CertificateUnknown
        | Alert::DecryptError
        | Alert::AccessDenied => ": it wants another client certificate; check clientCertificate",
        Alert::HandshakeFailure => {
            ": it wants a client certificate, or shares no cipher with Throng; see its log"
        }
        Alert::UnrecognisedName => ": it does not serve this name; set target.tls.serverName",
        Alert::ProtocolVersion => ": it has neither TLS 1.2 nor 1.3; enable one",
        _ => "; see its log",
    }
}
