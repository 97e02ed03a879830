//! HTTPS, with a certificate that follows its Secret.

use std::{fmt, net::IpAddr, sync::Arc};

use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret;
use kube::{Api, Client};
use parking_lot::RwLock;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{self, WebPkiSupportedAlgorithms, aws_lc_rs::default_provider};
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, ServerConfig};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, server::TlsStream};

use super::peer::Peer;
use super::processor::{Account, Processor};
use crate::api::names::file;
use crate::keys::{Chain, PrivateKey};
use crate::runtime::{Cache, Selection};

/// A client's chain is kept for as long as its connection.
const MOST_CHAIN_BYTES: usize = 16 * 1024;
/// What a connection may hold of replies that its client is slow to read.
const MOST_UNSENT_BYTES: usize = 16 * 1024;

#[derive(Clone)]
pub struct Acceptor {
    tls: TlsAcceptor,
    processor: Arc<Processor>,
}

/// The last usable certificate that the Secret held.
pub struct ServingCertificate {
    current: Arc<RwLock<Option<Loaded>>>,
    _watch: Cache<()>,
}

struct Loaded {
    key: Arc<CertifiedKey>,
    expiry: Timestamp,
}

impl ServingCertificate {
    pub fn watch(client: &Client, name: &str) -> Arc<Self> {
        tracing::info!(
            secret = name,
            namespace = client.default_namespace(),
            "waiting for a serving certificate, which a controller with the same --namespace and \
             --tls-secret makes, unless you bring your own with the chart's tls.secretName"
        );
        let current = Arc::<RwLock<Option<Loaded>>>::default();
        let take = {
            let (current, secret) = (current.clone(), name.to_owned());
            move |found: Secret| {
                match load(&found) {
                    Ok(loaded) => {
                        tracing::info!(secret, expiry = %loaded.expiry, "loaded the serving certificate");
                        *current.write() = Some(loaded);
                    }
                    Err(cause) => {
                        tracing::warn!(secret, cause, "ignoring an unusable serving certificate")
                    }
                }
                None
            }
        };
        let apis = vec![Api::default_namespaced(client.clone())];
        let _watch = Cache::watch(apis, &Selection::name(name), take, |_, _, _| {});
        Arc::new(Self { current, _watch })
    }

    /// `None` until there is a certificate.
    pub fn expiry(&self) -> Option<Timestamp> {
        self.current.read().as_ref().map(|loaded| loaded.expiry)
    }
}

fn load(secret: &Secret) -> Result<Loaded, String> {
    let read = |name| {
        let bytes = secret.data.as_ref().and_then(|data| data.get(name));
        bytes.map(|bytes| &bytes.0).ok_or(format!("it has no {name}"))
    };
    let chain =
        Chain::from_pem(read(file::TLS_CRT)?).map_err(|cause| format!("tls.crt: {cause}"))?;
    let key =
        PrivateKey::from_pem(read(file::TLS_KEY)?).map_err(|cause| format!("tls.key: {cause}"))?;
    let key = CertifiedKey::from_der(
        chain.ders().map(|der| der.to_vec().into()).collect(),
        rustls::pki_types::PrivateKeyDer::Pkcs8(key.pkcs8_der().to_vec().into()),
        &default_provider(),
    );
    let key = key.map_err(|cause| format!("tls.crt and tls.key do not work together: {cause}"))?;
    Ok(Loaded { key: key.into(), expiry: chain.not_after() })
}

impl Acceptor {
    pub fn new(
        certificate: Arc<ServingCertificate>,
        processor: Arc<Processor>,
    ) -> anyhow::Result<Self> {
        let provider = default_provider();
        let any_client = AnyClient(provider.signature_verification_algorithms);
        let mut config = ServerConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(Arc::new(any_client))
            .with_cert_resolver(certificate);
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(Self { tls: Arc::new(config).into(), processor })
    }

    pub async fn accept(
        &self,
        stream: TcpStream,
        address: IpAddr,
    ) -> Option<(TlsStream<TcpStream>, Peer)> {
        // Until the client has spoken, a turn would find nothing to do.
        stream.readable().await.ok()?;
        let handshake =
            self.tls.accept_with(stream, |tls| tls.set_buffer_limit(Some(MOST_UNSENT_BYTES)));
        let stream = (self.processor.drive(Account::of_handshake(address), handshake).await)
            .inspect_err(|cause| tracing::debug!(peer = %address, %cause, "a TLS handshake failed"))
            .ok()?;
        let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
        let peer = Peer::new(address, Some(chain));
        Some((stream, peer))
    }
}

impl ResolvesServerCert for ServingCertificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.current.read().as_ref().map(|loaded| loaded.key.clone())
    }
}

impl fmt::Debug for ServingCertificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ServingCertificate")
    }
}

/// Takes any client certificate whose key signed the handshake, or none. Which CA it must chain to
/// depends on the `client_id`, so the token endpoint checks that on each request.
#[derive(Debug)]
struct AnyClient(WebPkiSupportedAlgorithms);

impl ClientCertVerifier for AnyClient {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        if intermediates.iter().chain([leaf]).map(|der| der.len()).sum::<usize>() > MOST_CHAIN_BYTES
        {
            return Err(CertificateError::ApplicationVerificationFailure.into());
        }
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.0)
    }

    /// By the bare key, so that a certificate of an odd form is refused later, with its reason logged.
    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let (_, parsed) = x509_parser::parse_x509_certificate(certificate)
            .map_err(|_| CertificateError::BadEncoding)?;
        let key = parsed.public_key().raw.into();
        crypto::verify_tls13_signature_with_raw_key(message, &key, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<rustls::SignatureScheme> {
        self.0.supported_schemes()
    }
}
