//! What is asked of every program that guards a service.

use super::kubelet::Kubelet;
use super::recipe::Recipe;
use super::server::Server;
use crate::support::eventually;
use crate::verifier::{part, tampered};

/// The first pod may have the first two keys, so only the second rotation shows that it learns of a key.
const ROTATIONS: usize = 2;

pub trait Gate {
    /// The servers that a request could reach now.
    fn servers(&mut self) -> Vec<&Server>;

    fn accepts(&mut self, token: &str) -> bool {
        self.servers().iter().all(|server| server.admits(Some(token)))
    }

    fn refuses(&mut self, token: &str) -> bool {
        !self.servers().iter().any(|server| server.admits(Some(token)))
    }
}

impl Gate for Kubelet<'_, Server> {
    fn servers(&mut self) -> Vec<&Server> {
        self.running()
    }
}

pub fn assert_admits_only_wallet_tokens(recipe: &Recipe, gate: &mut impl Gate) {
    let token = recipe.site.issuer.wait_for_token();
    assert!(gate.accepts(&token), "aud is a list");
    assert!(gate.accepts(&recipe.token_with(&["--audience=wallet"])), "aud is a string");

    assert!(gate.servers().iter().all(|server| !server.admits(None)));
    assert!(gate.refuses(&tampered(&token)));
    assert!(gate.refuses(&recipe.token_with(&[])));
    assert!(gate.refuses(&recipe.token_with(&["--audience=ledger"])));
    assert!(gate.refuses(&recipe.token_with(&["--audience=wallet", "--claim=iss=stranger"])));
}

/// No token may be refused at any step of a rotation, and a revocation ends only its own key's tokens.
pub fn assert_follows_the_key_set(
    recipe: &Recipe,
    key: &str,
    gate: &mut impl Gate,
    mut sign: impl FnMut() -> String,
) {
    let mut tokens = vec![sign()];
    assert!(gate.accepts(&tokens[0]));

    for _ in 0..ROTATIONS {
        recipe.request_rotation(key);
        tokens.push(eventually("a new key to sign", || {
            let fresh = sign();
            for token in tokens.iter().chain([&fresh]) {
                assert!(gate.accepts(token), "it refused {token}");
            }
            is_of_new_key(&fresh, &tokens).then_some(fresh)
        }));
    }

    recipe.revoke_active(key);
    let (revoked, retiring) = tokens.split_last().unwrap();
    eventually("the revoked key to be refused", || gate.refuses(revoked));
    eventually("its successor to be accepted", || {
        let fresh = sign();
        is_of_new_key(&fresh, &tokens) && gate.accepts(&fresh)
    });
    assert!(retiring.iter().all(|token| gate.accepts(token)));
}

/// A header names its key by `kid` or by `x5c`, and has nothing else that varies.
pub fn is_of_new_key(token: &str, earlier: &[String]) -> bool {
    earlier.iter().all(|other| part(other, 0) != part(token, 0))
}
