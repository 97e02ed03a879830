//! The Docker registry: version 2 from Debian, and version 3 from its Go module.

use std::path::Path;
use std::process::Command;

use super::built;
use super::gate::{Gate, assert_follows_the_key_set};
use super::kubelet::{Container, Kubelet};
use super::recipe::{self, Recipe};
use super::server::Server;
use crate::support::Run;
use crate::verifier::tampered;

const KEY: &str = "registry";

#[test]
fn version_2_needs_x5c_and_follows_rotations_and_a_revocation() {
    let recipe = Recipe::apply("registry.yaml");
    let mut registry = registry(&recipe, Path::new("docker-registry"));

    assert!(registry.refuses(&token_with_kid(&recipe)));
    assert_takes_tokens_with_x5c(&recipe, &mut registry);
}

#[test]
fn version_3_takes_a_kid_too_and_follows_rotations_and_a_revocation() {
    let (recipe, program) = (Recipe::apply("registry.yaml"), built("registry"));
    let mut registry = registry(&recipe, &program);

    assert!(registry.accepts(&token_with_kid(&recipe)));
    assert_takes_tokens_with_x5c(&recipe, &mut registry);
}

fn registry<'a>(recipe: &'a Recipe, program: &'a Path) -> Kubelet<'a, Server> {
    Kubelet::new(&recipe.shop, "registry", move |container| {
        Server::in_container(&recipe.site, Command::new(program), container)
    })
}

fn assert_takes_tokens_with_x5c(recipe: &Recipe, registry: &mut impl Gate) {
    let mut signers = Kubelet::new(&recipe.site.sandbox.keys, "registry-tokens", |signer| signer);
    let mut sign = |repository| token_with_x5c(signers.running()[0], repository);

    assert!(registry.refuses(&sign("ledger")));
    assert!(registry.refuses(&tampered(&sign("wallet"))));
    assert_follows_the_key_set(recipe, KEY, registry, || sign("wallet"));
}

fn token_with_x5c(signer: &Container, repository: &str) -> String {
    let mut script = Command::new(recipe::path("registry-token.sh"));
    script.arg(signer.path("/etc/signer")).args(["alice", repository]);
    script.run().ok().trim_end().to_owned()
}

fn token_with_kid(recipe: &Recipe) -> String {
    recipe.site.sandbox.keys.wait_ready("SigningKey", KEY);
    let mut command = recipe.site.keywheel(&["token", KEY, "--subject=alice"]);
    command.args(["--audience=registry.example.com", "--claim=iss=tokens.example.com"]);
    command
        .arg(r#"--claim=access=[{"type":"repository","name":"wallet","actions":["pull","push"]}]"#);
    command.run().ok().trim_end().to_owned()
}
