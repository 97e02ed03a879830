//! The most that this HTTP stack and this cryptography can do: handlers that only sign, or only
//! return fixed bytes. They run in a process of their own, as the server does.

use std::env;
use std::process::Command;
use std::sync::Arc;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeyPair, KeySize};
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use aws_lc_rs::signature::{Ed25519KeyPair, RSA_PKCS1_SHA256};
use axum::body::Bytes;
use axum::routing::{get, post};
use axum::{Router, serve::ListenerExt};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use tokio::net::TcpListener;

use crate::support::{Daemon, Sandbox, block_on, eventually, free_port, http, send};

/// About as long as a token's header and claims.
const MESSAGE: [u8; 500] = [b'a'; 500];

pub struct Baseline {
    /// Under it are `/RS256`, `/ES256`, `/EdDSA` and `/fixed`.
    pub url: String,
    _process: Daemon,
}

impl Baseline {
    pub fn start(sandbox: &Sandbox, fixed_bytes: &str) -> Self {
        let port = free_port();
        let mut command = Command::new(env::current_exe().unwrap());
        command.arg(format!("--baseline={port}")).env("FIXED_BYTES", fixed_bytes);
        let process = sandbox.start(command);
        let url = format!("http://127.0.0.1:{port}");
        eventually("the baseline", || send(http().get(&url)));
        Self { url, _process: process }
    }
}

pub fn serve(port: u16) {
    let fixed = Bytes::from(env::var("FIXED_BYTES").unwrap());
    let rsa = Arc::new(KeyPair::generate(KeySize::Rsa2048).unwrap());
    let ecdsa = Arc::new(EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap());
    let sign_rsa = move |_form: Bytes| async move {
        let mut signature = [0; 256];
        rsa.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), &MESSAGE, &mut signature).unwrap();
        BASE64_URL_SAFE_NO_PAD.encode(signature)
    };
    let sign_ecdsa = move |_form: Bytes| async move {
        BASE64_URL_SAFE_NO_PAD.encode(ecdsa.sign(&SystemRandom::new(), &MESSAGE).unwrap())
    };
    let eddsa = Arc::new(Ed25519KeyPair::generate().unwrap());
    let sign_eddsa =
        move |_form: Bytes| async move { BASE64_URL_SAFE_NO_PAD.encode(eddsa.sign(&MESSAGE)) };
    let router = Router::new()
        .route("/RS256", post(sign_rsa))
        .route("/ES256", post(sign_ecdsa))
        .route("/EdDSA", post(sign_eddsa))
        .route("/fixed", get(move || async move { fixed }));
    block_on(async {
        let listener = TcpListener::bind(("127.0.0.1", port)).await.unwrap();
        axum::serve(listener.tap_io(|socket| socket.set_nodelay(true).unwrap()), router).await
    })
    .unwrap();
}
