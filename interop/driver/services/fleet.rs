//! One signer, verifier or client in each language, all on the same files.
//!
//! Each foreign one is a program that is started as `ROLE ISSUER FILE...`. It answers all the words of
//! a line at once, from as many threads, with `accepted ANSWER...` or `refused REASON`.
//!
//! | Role | Files | Word | Answer |
//! |---|---|---|---|
//! | `signer` | `key.jwk` | A subject | A token for `wallet`, asked to last [`LIFETIME`] |
//! | `verifier` | `jwks.json` | A token | Its subject |
//! | `client` | The account's token, `ca.crt` | A token to discard first, or `-` | A token |
//! | `login` | The same | A subject | A token that the issuer has signed, for `wallet` and 5 minutes |

use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;
use std::time::Duration;

use keywheel::verify::{self, KeySource, TokenSigner};
use serde_json::json;

use crate::programs::{go_service, java_service, node_service, python_service};
use crate::support::block_on;
use crate::verifier::{Piped, Verdict, Verifier};

pub const LIFETIME: Duration = Duration::from_secs(900);

pub struct Service {
    pub language: &'static str,
    answer: Box<dyn FnMut(&str) -> Verdict>,
}

impl Service {
    pub fn ask(&mut self, line: &str) -> Verdict {
        (self.answer)(line)
    }

    /// The answer to a line that must not be refused.
    #[track_caller]
    pub fn must(&mut self, line: &str) -> String {
        let answer = self.ask(line);
        assert!(answer.is_ok(), "{} refused {line}: {answer:?}", self.language);
        answer.unwrap()
    }
}

pub fn signers(issuer: &str, key_file: PathBuf) -> Vec<Service> {
    let signer = block_on(TokenSigner::open(&key_file, issuer)).unwrap();
    with_rust(foreign("signer", issuer, &[&key_file]), move |user| {
        let claims = json!({"sub": user, "aud": "wallet"});
        block_on(signer.sign(&claims, LIFETIME)).map_err(|error| error.to_string())
    })
}

pub fn verifiers(issuer: &str, jwks_file: PathBuf) -> Vec<Service> {
    let builder = verify::Verifier::builder(KeySource::location(&jwks_file));
    let verifier = block_on(builder.issuer(issuer).audience("wallet").build()).unwrap();
    with_rust(foreign("verifier", issuer, &[&jwks_file]), move |token| {
        let caller = block_on(verifier.verify(token)).map_err(|error| error.to_string())?;
        Ok(caller.name().to_owned())
    })
}

/// The library's client has its tests in `src/verify` and `tests/cluster`.
pub fn clients(issuer: &str, account_token_file: PathBuf, ca_file: PathBuf) -> Vec<Service> {
    foreign("client", issuer, &[&account_token_file, &ca_file])
}

pub fn logins(issuer: &str, account_token_file: PathBuf, ca_file: PathBuf) -> Vec<Service> {
    foreign("login", issuer, &[&account_token_file, &ca_file])
}

pub fn commands(role: &str, issuer: &str, files: &[&Path]) -> [(&'static str, Command); 4] {
    let mut commands = [
        ("Python", python_service()),
        ("Node", node_service()),
        ("Go", go_service()),
        ("Java", java_service()),
    ];
    for (_, command) in &mut commands {
        command.args([role, issuer]).args(files);
    }
    commands
}

/// Returns once each has answered, and so has read its files as they are now.
fn foreign(role: &str, issuer: &str, files: &[&Path]) -> Vec<Service> {
    let start = |(language, mut command): (_, Command)| {
        // The tests cause many warnings. Printed from here, they show only if a test fails.
        let (log, stderr) = io::pipe().unwrap();
        let lines = BufReader::new(log).lines().map_while(Result::ok);
        thread::spawn(move || lines.for_each(|line| eprintln!("{language}: {line}")));
        let mut program = Piped::start(command.stderr(stderr));
        Service { language, answer: Box::new(move |line| program.judge(line)) }
    };
    let mut services = Vec::from(commands(role, issuer, files).map(start));
    for service in &mut services {
        let _any_answer = service.ask("-");
    }
    services
}

fn with_rust(
    mut services: Vec<Service>,
    answer: impl FnMut(&str) -> Verdict + 'static,
) -> Vec<Service> {
    services.push(Service { language: "Rust", answer: Box::new(answer) });
    services
}
