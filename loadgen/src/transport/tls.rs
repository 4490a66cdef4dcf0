//! TLS with no socket. It uses rustls's unbuffered interface, since the other one keeps a read
//! buffer of 4 KiB or more for each connection.

use std::sync::Arc;

use rustls::ClientConfig;
use rustls::client::{ClientConnectionData, UnbufferedClientConnection};
use rustls::pki_types::ServerName;
use rustls::unbuffered::{
    ConnectionState, EncodeError, EncodeTlsData, EncryptError, UnbufferedStatus, WriteTraffic,
};

use super::tls_errors::explain;
use crate::base::error::ConnectionError;

pub(super) struct Tls {
    connection: UnbufferedClientConnection,
    /// Records that have come in part, or that hold part of a handshake message.
    unfinished: Box<[u8]>,
    /// What was sent before the handshake was done.
    held: Vec<u8>,
    /// Whether rustls has reported an error, after which it takes no more calls.
    failed: bool,
}

impl Tls {
    pub(super) fn new(
        config: Arc<ClientConfig>,
        name: ServerName<'static>,
    ) -> Result<Self, ConnectionError> {
        let connection = UnbufferedClientConnection::new(config, name)
            .map_err(|error| ConnectionError::ours(format!("cannot start TLS: {error}")))?;
        Ok(Self { connection, unfinished: Box::default(), held: Vec::new(), failed: false })
    }

    pub(super) fn is_handshaking(&self) -> bool {
        self.connection.is_handshaking()
    }

    /// How many bytes to leave free at the start of what is passed to [`Self::open`].
    pub(super) fn unfinished(&self) -> usize {
        self.unfinished.len()
    }

    /// Appends the ClientHello to `out`.
    pub(super) fn greet(&mut self, out: &mut Vec<u8>) -> Result<(), ConnectionError> {
        self.open(&mut [], &mut [], out).1
    }

    /// Decrypts `records` into `plain`, which is no shorter, and appends any answer to `out`. It
    /// gives the length of the plaintext, and what followed that.
    pub(super) fn open(
        &mut self,
        records: &mut [u8],
        plain: &mut [u8],
        out: &mut Vec<u8>,
    ) -> (usize, Result<(), ConnectionError>) {
        records[..self.unfinished.len()].copy_from_slice(&self.unfinished);
        let (mut used, mut filled) = (0, 0);
        let outcome = loop {
            let UnbufferedStatus { mut discard, state } =
                self.connection.process_tls_records(&mut records[used..]);
            let end = match state {
                Ok(ConnectionState::ReadTraffic(mut traffic)) => {
                    while let Some(Ok(record)) = traffic.next_record() {
                        plain[filled..][..record.payload.len()].copy_from_slice(record.payload);
                        filled += record.payload.len();
                        discard += record.discard;
                    }
                    None
                }
                Ok(ConnectionState::EncodeTlsData(data)) => {
                    encode(data, out);
                    None
                }
                Ok(ConnectionState::TransmitTlsData(data)) => {
                    data.done();
                    None
                }
                // What was held goes out in one write with the end of the handshake. A second
                // write could meet a reset, which would hide the alert that says why.
                Ok(ConnectionState::WriteTraffic(traffic)) => {
                    Some(encrypt(traffic, &std::mem::take(&mut self.held), out))
                }
                Ok(ConnectionState::BlockedHandshake) => Some(Ok(())),
                Ok(_) => Some(Err(ConnectionError::CLOSED)),
                Err(error) => {
                    self.failed = true;
                    Some(Err(explain(&error)))
                }
            };
            used += discard;
            if let Some(outcome) = end {
                break outcome;
            }
        };
        self.unfinished = records[used..].into();
        // Our alert tells the broker's log why we leave.
        while self.failed && self.connection.wants_write() {
            match self.connection.process_tls_records(&mut self.unfinished).state {
                Ok(ConnectionState::EncodeTlsData(alert)) => encode(alert, out),
                _ => break,
            }
        }
        (filled, outcome)
    }

    /// Appends the records for `plain` to `out`, or holds it until the handshake is done.
    pub(super) fn seal(&mut self, plain: &[u8], out: &mut Vec<u8>) -> Result<(), ConnectionError> {
        if plain.is_empty() || self.failed {
            return Ok(());
        }
        if self.is_handshaking() {
            self.held.extend_from_slice(plain);
            return Ok(());
        }
        loop {
            // `open` has left nothing here that could be read or discarded.
            match self.connection.process_tls_records(&mut self.unfinished).state {
                Ok(ConnectionState::WriteTraffic(traffic)) => return encrypt(traffic, plain, out),
                Ok(ConnectionState::EncodeTlsData(data)) => encode(data, out),
                Ok(ConnectionState::TransmitTlsData(data)) => data.done(),
                Ok(_) => return Err(ConnectionError::CLOSED),
                Err(error) => return Err(explain(&error)),
            }
        }
    }
}

fn encode(mut data: EncodeTlsData<'_, ClientConnectionData>, out: &mut Vec<u8>) {
    let start = out.len();
    while let Err(EncodeError::InsufficientSize(needed)) = data.encode(&mut out[start..]) {
        out.resize(start + needed.required_size, 0);
    }
}

fn encrypt(
    mut traffic: WriteTraffic<'_, ClientConnectionData>,
    plain: &[u8],
    out: &mut Vec<u8>,
) -> Result<(), ConnectionError> {
    /// Enough for the headers and tags of a piece's records, so that one try nearly always does.
    const OVERHEAD: usize = 128;
    if plain.is_empty() {
        return Ok(());
    }
    let start = out.len();
    let mut size = plain.len() + OVERHEAD;
    loop {
        out.resize(start + size, 0);
        let outcome = traffic.encrypt(plain, &mut out[start..]);
        out.truncate(start + outcome.as_ref().map_or(0, |&written| written));
        match outcome {
            Ok(_) => return Ok(()),
            Err(EncryptError::InsufficientSize(needed)) => size = needed.required_size,
            Err(EncryptError::EncryptExhausted) => {
                return Err(ConnectionError::new(
                    "the TLS 1.2 keys are used up; enable TLS 1.3 on the broker",
                ));
            }
        }
    }
}
