//! Who is at the other end of a connection, and what its requests have shown so far.

use std::net::IpAddr;

use parking_lot::Mutex;
use rustls::pki_types::CertificateDer;

pub struct Peer {
    pub address: IpAddr,
    /// The address as it is logged.
    pub name: String,
    pub is_tls: bool,
    /// The client has proved that it holds the first one's key, and nothing more.
    pub certificates: Box<[CertificateDer<'static>]>,
    record: Mutex<Record>,
}

/// A proxy may carry many callers on one connection, so this decides only how long a request waits.
#[derive(Default)]
struct Record {
    has_failed: bool,
    /// The issuer and the client whose short secret it has sent, since it last failed.
    proved: Option<(String, String)>,
}

impl Peer {
    /// `certificates` is `None` without TLS.
    pub fn new(address: IpAddr, certificates: Option<&[CertificateDer<'static>]>) -> Self {
        Self {
            address,
            name: address.to_string(),
            is_tls: certificates.is_some(),
            certificates: certificates.unwrap_or_default().into(),
            record: Mutex::default(),
        }
    }

    /// Whether any of its requests has failed to authenticate.
    pub fn has_failed(&self) -> bool {
        self.record.lock().has_failed
    }

    pub fn note_failure(&self) {
        *self.record.lock() = Record { has_failed: true, proved: None };
    }

    pub fn has_proved(&self, whose: (&str, &str)) -> bool {
        self.record.lock().proved.as_ref().is_some_and(|(issuer, id)| (&**issuer, &**id) == whose)
    }

    pub fn note_proof(&self, (issuer, client): (&str, &str)) {
        self.record.lock().proved = Some((issuer.to_owned(), client.to_owned()));
    }
}
