use std::time::Duration;

use serde_json::{Value, json};

use super::Key;
use crate::keys::testing::{assert_refused, changed};
use crate::verify::Caller;
use crate::verify::claims::Rules;
use crate::verify::token_error::Fault;

/// Judges a token that lives from 1000 to 2000.
fn judge(rules: &Rules, changes: Value, now: u64) -> Result<Caller, Fault> {
    let claims = changed(json!({"sub": "alice", "iat": 1000, "exp": 2000}), changes);
    rules.judge(claims.to_string(), Duration::from_secs(now))
}

#[test]
fn a_token_is_valid_from_nbf_until_just_before_exp_with_the_skew_on_both_sides() {
    for skew in [0, 60] {
        let rules = Rules { clock_skew: Duration::from_secs(skew), ..Rules::default() };
        let at = |now| judge(&rules, json!({"nbf": 1500}), now).map(drop);
        assert_eq!(at(1499 - skew), Err(Fault::NotYetValid { seconds: skew + 1 }));
        assert_eq!((at(1500 - skew), at(1999 + skew)), (Ok(()), Ok(())));
        assert_eq!(at(2000 + skew), Err(Fault::Expired { seconds: skew }));
    }
}

#[test]
fn an_age_limit_counts_from_iat_and_needs_it() {
    let rules = Rules { max_age: Some(Duration::from_secs(100)), ..Rules::default() };
    judge(&rules, json!({}), 1160).unwrap();
    assert_refused(
        judge(&rules, json!({}), 1161),
        "issued 161 s ago, and the age allowed is 100 s",
    );
    assert_refused(judge(&rules, json!({"iat": null}), 1000), "has no `iat`");
    judge(&Rules::default(), json!({"iat": null}), 1000).unwrap();
}

#[test]
fn times_are_numbers_that_may_have_fractions() {
    let with = |changes| judge(&Rules::default(), changes, 1500);
    with(json!({"exp": 1999.5, "iat": 1e3})).unwrap();
    assert_refused(with(json!({"exp": null})), "has no `exp`");
    assert_refused(with(json!({"exp": "2000"})), "`exp` is not a number");
    assert_refused(with(json!({"exp": -1e300, "iat": null})), "expired");
    assert_refused(with(json!({"iat": 2001})), "`iat` is after its `exp`");
}

#[test]
fn the_issuer_must_be_equal_byte_for_byte() {
    let rules = Rules { issuer: Some("https://id".into()), ..Rules::default() };
    let from = |issuer: Value| judge(&rules, json!({"iss": issuer}), 1500);
    from(json!("https://id")).unwrap();
    assert_refused(from(json!("https://id/")), r#"issuer is "https://id/", not "https://id""#);
    assert_refused(from(json!(["https://id"])), "`iss` is not a string");
    assert_refused(from(Value::Null), "has no `iss`");
}

#[test]
fn one_audience_in_common_is_enough() {
    let rules = Rules { audiences: vec!["a".into(), "b".into()], ..Rules::default() };
    let meant_for = |audience: Value| judge(&rules, json!({"aud": audience}), 1500);
    meant_for(json!("b")).unwrap();
    meant_for(json!(["x", "a"])).unwrap();
    assert_refused(meant_for(json!("ab")), r#"audience is ["ab"], which has none of ["a", "b"]"#);
    assert_refused(meant_for(json!([])), "audience is []");
    assert_refused(meant_for(Value::Null), "has no `aud`");
}

#[test]
fn the_name_is_upn_then_preferred_username_then_sub() {
    let name = |changes| judge(&Rules::default(), changes, 1500).map(|it| it.name().to_owned());
    assert_eq!(name(json!({"upn": "u", "preferred_username": "p"})).unwrap(), "u");
    assert_eq!(name(json!({"upn": "", "preferred_username": "p"})).unwrap(), "p");
    assert_eq!(name(json!({})).unwrap(), "alice");
    assert_eq!(name(json!({"sub": null})), Err(Fault::Nameless));
}

#[test]
fn each_group_is_a_role_and_a_mapping_adds_one_step_more() {
    let mapping = [("Debtor", "BigSpender"), ("BigSpender", "Admin"), ("Creditor", "Bank")];
    let rules = Rules {
        mapped_roles: mapping.map(|(g, r)| (g.into(), r.into())).into(),
        ..Rules::default()
    };
    let caller = judge(&rules, json!({"groups": ["Debtor"], "roles": ["Bank"]}), 1500).unwrap();
    let roles = ["Debtor", "BigSpender", "Admin", "Bank", "debtor"];
    assert_eq!(roles.map(|role| caller.has_role(role)), [true, true, false, false, false]);
}

#[test]
fn a_scope_matches_only_as_a_whole_word() {
    let caller = judge(&Rules::default(), json!({"scope": "a.read b.write"}), 1500).unwrap();
    let scopes = ["a.read", "b.write", "read", ""];
    assert_eq!(scopes.map(|scope| caller.has_scope(scope)), [true, true, false, false]);
}

#[tokio::test]
async fn any_caller_can_be_allowed_and_gets_no_more_than_its_token_clearly_says() {
    let key = Key::named("k");
    let strict = key.builder().build().await.unwrap();
    let lenient = key.builder().allow_unnamed_caller().build().await.unwrap();
    for (changes, name) in [
        (json!({"sub": null}), ""),
        (json!({"sub": 12345678901234567890_u64}), "12345678901234567890"),
        (json!({"sub": {"id": 7}}), ""),
        (json!({"upn": false}), "alice"),
        (json!({"groups": ["admin", 7], "scope": {"read": true}}), "alice"),
    ] {
        let token = key.token_with(changes);
        strict.verify(&token).await.unwrap_err();
        let caller = lenient.verify(&token).await.unwrap();
        assert_eq!(
            (caller.name(), caller.has_role("admin"), caller.has_scope("read")),
            (name, false, false)
        );
    }
    lenient.verify(&key.token_with(json!({"exp": null}))).await.unwrap_err();
}
