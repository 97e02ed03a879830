//! Grants that each take a new TLS connection and a full handshake, which wrk would resume.

use std::time::{Duration, Instant};

use reqwest::Client;
use rustls::client::Resumption;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::{CertificateDer, pem::PemObject};
use rustls::{ClientConfig, RootCertStore};
use tokio::{runtime::Runtime, task::JoinSet};

use crate::support::{CLIENT, Daemon, Issuer, Sandbox, eventually};

/// `server` listens for HTTPS, with a certificate for `localhost`.
pub fn grants_per_second(
    sandbox: &Sandbox,
    server: &Daemon,
    issuer: &Issuer,
    connections: usize,
    seconds: u64,
) -> f64 {
    let key_set = sandbox.key_set(&issuer.name);
    let authority = eventually("the CA", || sandbox.keys.text("configmap", &key_set, "ca.crt"));
    let https = server.address("https").replace("127.0.0.1", "https://localhost");
    let url = issuer.token_url().replace(&sandbox.public_url, &https);

    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(CertificateDer::pem_slice_iter(authority.as_bytes()).flatten());
    let tls = ClientConfig::builder_with_provider(aws_lc_rs::default_provider().into());
    let tls = tls.with_safe_default_protocol_versions().unwrap();
    let mut tls = tls.with_root_certificates(roots).with_no_client_auth();
    tls.resumption = Resumption::disabled();
    let client = Client::builder().no_proxy().tls_backend_preconfigured(tls);
    let client = client.pool_max_idle_per_host(0).build().unwrap();
    let request = client.post(url).basic_auth(CLIENT, Some(&issuer.secret));
    let request = request.form(&[("grant_type", "client_credentials")]);

    let started = Instant::now();
    let caller = |_| {
        let request = request.try_clone().unwrap();
        async move {
            let mut grants = 0_u32;
            while started.elapsed() < Duration::from_secs(seconds) {
                let reply = request.try_clone().unwrap().send().await.unwrap();
                let is_granted = reply.status().is_success();
                reply.bytes().await.unwrap();
                grants += u32::from(is_granted);
            }
            grants
        }
    };
    // In a runtime of its own, so that it delays no other request of the benchmark.
    let grants = Runtime::new()
        .unwrap()
        .block_on(async { JoinSet::from_iter((0..connections).map(caller)).join_all().await });
    f64::from(grants.iter().sum::<u32>()) / started.elapsed().as_secs_f64()
}
