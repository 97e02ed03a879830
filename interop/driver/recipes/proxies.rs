//! The proxies that read their keys from a mount, once.

use std::process::Command;

use super::gate::{
    Gate, assert_admits_only_wallet_tokens, assert_follows_the_key_set, is_of_new_key,
};
use super::kubelet::Kubelet;
use super::recipe::Recipe;
use super::server::Server;
use crate::programs;
use crate::site::NAME;
use crate::support::eventually;

#[test]
fn envoy_with_a_local_jwks_follows_rotations_and_a_revocation() {
    let recipe = Recipe::apply("envoy.yaml");
    let mut envoy = Kubelet::new(&recipe.shop, "wallet", |container| {
        let mut program = programs::envoy();
        program.args(["--concurrency", "1", "--log-level", "warn"]);
        Server::in_container(&recipe.site, program, container)
    });

    assert_admits_only_wallet_tokens(&recipe, &mut envoy);
    assert_follows_the_key_set(&recipe, NAME, &mut envoy, || recipe.site.issuer.wait_for_token());
}

#[test]
fn haproxy_checks_the_claims_as_well_as_the_signature() {
    let recipe = Recipe::apply("haproxy.yaml");
    let mut haproxy = haproxy(&recipe);

    assert_admits_only_wallet_tokens(&recipe, &mut haproxy);
    assert!(haproxy.refuses(&recipe.token_with(&["--audience=ledger", "--audience=wallet"])));
    let brief = recipe.token_with(&["--audience=wallet", "--lifetime=1s"]);
    eventually("the token to expire", || haproxy.refuses(&brief));
}

#[test]
fn haproxy_moves_to_each_new_key_and_refuses_the_tokens_of_the_last() {
    let recipe = Recipe::apply("haproxy.yaml");
    let mut haproxy = haproxy(&recipe);
    let mut tokens = vec![recipe.site.issuer.wait_for_token()];
    assert!(haproxy.accepts(&tokens[0]));

    let rotate = || recipe.request_rotation(NAME);
    let revoke = || drop(recipe.revoke_active(NAME));
    for change_key in [&rotate as &dyn Fn(), &rotate, &revoke] {
        change_key();
        let fresh = eventually("the new key to be accepted", || {
            let fresh = recipe.site.issuer.wait_for_token();
            (haproxy.accepts(&fresh) && is_of_new_key(&fresh, &tokens)).then_some(fresh)
        });
        assert!(tokens.iter().all(|token| haproxy.refuses(token)));
        tokens.push(fresh);
    }
}

fn haproxy(recipe: &Recipe) -> Kubelet<'_, Server> {
    Kubelet::new(&recipe.shop, "wallet", |container| {
        Server::in_container(&recipe.site, Command::new("haproxy"), container)
    })
}
