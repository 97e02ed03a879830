//! Certificates and client keys, made at test time.

use std::time::{SystemTime, UNIX_EPOCH};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair};
use serde_json::{Value, json};
use x509_cert::der::{Any, Decode, Encode};

/// A certificate and its key, as PEM.
#[derive(Clone)]
pub struct Certified {
    /// Followed by any intermediate CA.
    pub certificate: String,
    pub key: String,
    is_root: bool,
}

impl Certified {
    pub fn root(name: &str) -> Self {
        Self::root_with(name, |_| {})
    }

    pub fn root_with(name: &str, adjust: impl FnOnce(&mut CertificateParams)) -> Self {
        let (mut params, key) = (named(name), KeyPair::generate().unwrap());
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        adjust(&mut params);
        Self::from_root(params.self_signed(&key).unwrap().pem(), key.serialize_pem())
    }

    pub fn from_root(certificate: String, key: String) -> Self {
        Self { certificate, key, is_root: true }
    }

    pub fn intermediate(&self, name: &str) -> Self {
        self.issue(name, |params| params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained))
    }

    /// A certificate for the common name `name`, valid for centuries unless `adjust` says otherwise.
    pub fn issue(&self, name: &str, adjust: impl FnOnce(&mut CertificateParams)) -> Self {
        let (mut params, key) = (named(name), KeyPair::generate().unwrap());
        adjust(&mut params);
        let signer = KeyPair::from_pem(&self.key).unwrap();
        let issuer = Issuer::from_ca_cert_pem(&self.certificate, signer).unwrap();
        let above = if self.is_root { "" } else { &self.certificate };
        let certificate = params.signed_by(&key, &issuer).unwrap().pem() + above;
        Self { certificate, key: key.serialize_pem(), is_root: false }
    }

    /// A client that trusts `ca_crt` alone, and presents this certificate.
    pub fn https(&self, ca_crt: &str) -> reqwest::Client {
        let identity =
            reqwest::Identity::from_pem((self.key.clone() + &self.certificate).as_bytes());
        trusting(ca_crt).identity(identity.unwrap()).build().unwrap()
    }
}

/// A client that trusts `ca_crt` alone, and makes a new connection for each request.
pub fn https(ca_crt: &str) -> reqwest::Client {
    trusting(ca_crt).build().unwrap()
}

fn trusting(ca_crt: &str) -> reqwest::ClientBuilder {
    let roots = reqwest::Certificate::from_pem_bundle(ca_crt.as_bytes()).unwrap();
    reqwest::Client::builder().no_proxy().tls_certs_only(roots).pool_max_idle_per_host(0)
}

fn named(name: &str) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, name);
    params.is_ca = IsCa::ExplicitNoCa;
    params
}

/// The ES256 key of a `privateKeyJwt` client.
pub struct ClientKey(KeyPair);

impl ClientKey {
    pub fn generate() -> Self {
        Self(KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap())
    }

    pub fn public_pem(&self) -> String {
        self.0.public_key_pem()
    }

    pub fn jwks(&self) -> Value {
        let (x, y) = self.0.public_key_raw()[1..].split_at(32);
        let [x, y] = [x, y].map(|coordinate| BASE64_URL_SAFE_NO_PAD.encode(coordinate));
        json!({"keys": [{"kty": "EC", "crv": "P-256", "x": x, "y": y}]})
    }

    /// A good assertion, but for the claims in `changes`. A null removes one.
    pub fn assertion(&self, client: &str, audience: &str, changes: &Value) -> String {
        let (exp, jti) = (unix_now() + 280, fastrand::u128(..).to_string());
        let mut claims =
            json!({"iss": client, "sub": client, "aud": audience, "exp": exp, "jti": jti});
        let members = claims.as_object_mut().unwrap();
        members.extend(changes.as_object().unwrap().clone());
        members.retain(|_, value| !value.is_null());
        let key = EncodingKey::from_ec_der(&self.0.serialize_der());
        jsonwebtoken::encode(&Header::new(Algorithm::ES256), &claims, &key).unwrap()
    }
}

/// The same certificate without its version and its extensions, as `openssl x509 -req` made it before version 3.2.
/// Its signature is then wrong.
pub fn version_1(certificate: &str) -> String {
    let der = pem::parse(certificate).unwrap().into_contents();
    let mut parts = Vec::<Any>::from_der(&der).unwrap();
    let fields: Vec<Any> = parts[0].decode_as().unwrap();
    parts[0] = Any::encode_from(&fields[1..7].to_vec()).unwrap();
    pem::encode(&pem::Pem::new("CERTIFICATE", parts.to_der().unwrap()))
}

pub fn unix_now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs()
}
