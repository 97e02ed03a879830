use clap::Parser;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use super::json::{MOST_BYTES, MOST_LEVELS};
use super::*;
use crate::issuers::{AllowedUrls, Credential, Options};

const URL: &str = "https://keywheel.keywheel-system.svc/auth/payments";
const ACCOUNT: &str = "system:serviceaccount:shop:web";

fn issuer(listed: &[&str]) -> Issuer {
    #[derive(Parser)]
    struct Flags {
        #[command(flatten)]
        issuers: Options,
    }
    let auth = json!({"secret": {"name": "any"}});
    let object = json!({
        "metadata": {"namespace": "auth", "name": "payments"},
        "spec": {"signingKeyRef": {"name": "payments"}, "clients": [
            {
                "id": "login", "auth": auth, "audiences": ["web", "app"], "scopes": ["read", "write"],
                "groups": ["Staff", "Guest"], "claims": {"tier": 1}, "sign": {"claims": listed},
            },
            {"id": "team", "auth": {"serviceAccount": {"namespace": "shop", "name": "*"}}, "sign": {}},
            {"id": "billing", "auth": auth, "scopes": ["debit"], "groups": ["Debtor"]},
            {"id": "broken", "auth": {}},
        ]},
    });
    let urls = AllowedUrls::new(&Flags::parse_from(["test"]).issuers.urls).unwrap();
    Issuer::new(&serde_json::from_str(&object.to_string()).unwrap(), &urls).unwrap()
}

fn signed_for(client: &str, account: Option<&str>, claims: &str) -> Result<String, Refusal> {
    let issuer = issuer(&["x", "upn", "preferred_username", "UPN", "scope", "groups", "Groups"]);
    let caller = Caller { client: &issuer.clients[client], account: account.map(Into::into) };
    let approved = Approved::check(&issuer, &caller, claims)?;
    Ok(String::from_utf8(approved.untimed.finish(1_000, 1_900).unwrap()).unwrap())
}

/// With these members beside a `sub`.
fn signed(members: &str) -> Result<String, Refusal> {
    signed_for("login", None, &format!(r#"{{"sub":"alice",{members}}}"#))
}

#[track_caller]
fn parsed(signed: Result<String, Refusal>) -> Value {
    signed.unwrap().parse().unwrap()
}

#[track_caller]
fn assert_refused(outcome: Result<String, Refusal>, reason: Reason, words: &str) {
    let refusal = outcome.unwrap_err();
    assert!(refusal.reason == reason && refusal.cause.contains(words), "{refusal:?}");
}

#[test]
fn a_token_has_what_was_sent_and_what_the_server_sets_and_nothing_of_the_clients() {
    let mut claims = parsed(signed(r#""x":[1]"#));
    let jti = claims.as_object_mut().unwrap().remove("jti").unwrap();

    let expected = json!({
        "sub": "alice", "x": [1], "aud": ["web", "app"],
        "iss": URL, "client_id": "login", "iat": 995, "exp": 1_900,
    });
    assert_eq!(claims, expected);
    assert_ne!(jti, parsed(signed(r#""x":[1]"#))["jti"]);
}

#[test]
fn a_client_needs_sign_before_its_claims_are_read() {
    assert_refused(signed_for("billing", None, "["), Reason::SignNotGranted, "no sign");
}

#[test]
fn a_claim_that_is_not_listed_is_refused_by_its_place() {
    for name in ["email", "X", "tier"] {
        let refused = signed(&format!(r#""x":1,"{name}":1"#));
        assert_refused(refused, Reason::ClaimNotGranted, "member 3 of claims is not in");
    }
    for name in ["iss", "iat", "exp", "jti", "client_id", r"\u0065xp", "nbf", "azp", "Sub"] {
        let refused = signed(&format!(r#""{name}":1"#));
        assert_refused(refused, Reason::ClaimNotGranted, "cannot be in sign.claims");
    }
}

#[test]
fn a_client_that_lists_a_reserved_name_is_unusable_and_harms_no_other() {
    for name in ["exp", "client_id", "Client_ID", "sub", "\u{17f}ub", "azp", "cnf", "scp", ""] {
        let clients = issuer(&["email", name]).clients;
        let Credential::Unusable(cause) = &clients["login"].credential else { panic!("{name}") };
        assert!(cause.starts_with(&format!("remove {name:?} from sign.claims, since")), "{cause}");
        assert!(clients["login"].sign.is_none() && clients["team"].sign.is_some());
    }
}

#[test]
fn no_claim_that_names_the_caller_can_name_another_client_or_any_service_account() {
    let others = ["billing", r"b\u0069lling", "broken", ACCOUNT, "system:serviceaccount:later:a"];
    for other in others {
        let as_sub = signed_for("login", None, &format!(r#"{{"sub":"{other}"}}"#));
        assert_refused(as_sub, Reason::SubjectNotGranted, "sub is another");
        for claim in ["upn", "UPN", "preferred_username"] {
            let refused = signed(&format!(r#""{claim}":"{other}""#));
            assert_refused(refused, Reason::SubjectNotGranted, &claim.to_lowercase());
        }
    }
    assert_eq!(parsed(signed(r#""upn":"Alice Ö""#))["upn"], "Alice Ö");
}

#[test]
fn a_client_may_name_only_itself_of_those_that_get_tokens() {
    let sign = |client, account, sub| signed_for(client, account, &json!({"sub": sub}).to_string());
    assert_eq!(parsed(sign("login", None, "login"))["sub"], "login");
    assert_eq!(parsed(sign("team", Some(ACCOUNT), ACCOUNT))["sub"], ACCOUNT);
    let neighbour = sign("team", Some(ACCOUNT), "system:serviceaccount:shop:db");
    assert_refused(neighbour, Reason::SubjectNotGranted, "sub");
}

#[test]
fn a_sub_is_needed_and_is_a_string_that_no_proxy_would_change() {
    let sign = |sub: Value| signed_for("login", None, &json!({"sub": sub}).to_string());
    let odd = ["", "billing ", "\u{a0}billing", "billing\0x", "a\nb", &"a".repeat(256)];
    for sub in odd.map(Value::from).into_iter().chain([json!(7), json!(null), json!(["billing"])]) {
        assert_refused(sign(sub), Reason::Malformed, "sub must be a string");
    }
    assert!(sign("a".repeat(255).into()).is_ok());
    assert_refused(signed_for("login", None, r#"{"x":1}"#), Reason::Malformed, "no sub");
}

#[test]
fn aud_is_a_list_of_the_clients_own() {
    for aud in [r#""app""#, r#"["app","\u0061pp"]"#] {
        assert_eq!(parsed(signed(&format!(r#""aud":{aud}"#)))["aud"], json!(["app"]));
    }
    assert_eq!(parsed(signed_for("team", Some(ACCOUNT), r#"{"sub":"a"}"#))["aud"], json!([URL]));
    for aud in [json!("wallet"), json!(["web", "wallet"]), json!(URL), json!("")] {
        assert_refused(signed(&format!(r#""aud":{aud}"#)), Reason::AudienceNotGranted, "among");
    }
    for aud in ["[]", "null", "7", r#"[["web"]]"#] {
        assert_refused(signed(&format!(r#""aud":{aud}"#)), Reason::Malformed, "aud must be");
    }
}

#[test]
fn a_client_hands_on_only_its_own_scopes_and_groups() {
    let claims = parsed(signed(r#""scope":"write read","groups":["Guest"]"#));
    assert_eq!((&claims["scope"], &claims["groups"]), (&json!("write read"), &json!(["Guest"])));
    for (member, reason) in [
        (r#""scope":"read debit""#, Reason::ScopeNotGranted),
        (r#""scope":["debit"]"#, Reason::Malformed),
        (r#""groups":["Guest","Debtor"]"#, Reason::ClaimNotGranted),
        (r#""Groups":["Debtor"]"#, Reason::ClaimNotGranted),
        (r#""groups":"Debtor""#, Reason::Malformed),
    ] {
        assert_refused(signed(member), reason, "");
    }
}

#[test]
fn a_member_that_comes_twice_is_refused_at_any_depth_and_in_any_spelling() {
    for members in [
        r#""x":1,"sub":"bob""#,
        r#""\u0073ub":"bob""#,
        r#""x":{"a":1,"b":2,"a":1}"#,
        r#""x":[0,{"y":{"😀":1,"\ud83d\ude00":2}}]"#,
    ] {
        assert_refused(signed(members), Reason::Malformed, "twice");
    }
    assert!(signed(r#""x":[{"x":1},{"x":{"x":1}}]"#).is_ok());
}

#[test]
fn claims_are_written_anew_and_numbers_keep_their_digits() {
    let numbers = "9007199254740993,-123456789012345678901234567890,0.1000000000000000000001,1E2";
    let sent =
        format!(r#" "\u0078" : [ {numbers} , {{ "\u0061" : "\u00e9\/\"" }} , [ ] , {{ }} ] "#);
    let expected = format!(r#"{{"sub":"alice","x":[{numbers},{{"a":"é/\""}},[],{{}}],"iss":"#);
    let found = signed(&sent).unwrap();
    assert!(found.starts_with(&expected), "{found}");
}

#[test]
fn json_that_verifiers_would_read_in_different_ways_is_refused() {
    for text in ["[]", "null", r#""a""#, r#"{"sub":"a"}{}"#, r#"{"sub":"a",}"#, "{\"sub\":\"\n\"}"]
    {
        assert_refused(signed_for("login", None, text), Reason::Malformed, "one JSON object");
    }
    assert_refused(signed(r#""x":["\ud800"]"#), Reason::Malformed, "surrogate");
    assert_refused(signed(r#""x":{"\ud800":1}"#), Reason::Malformed, "surrogate");
    assert_refused(signed(r#""x":[-1e999]"#), Reason::Malformed, "as a string");
}

#[test]
fn size_and_depth_are_measured_before_parsing() {
    let of_size = |size: usize| format!(r#""x":"{}""#, "a".repeat(size - 22));
    let of_depth =
        |depth: usize| format!(r#""x":{}{}"#, "[".repeat(depth - 1), "]".repeat(depth - 1));
    assert!(signed(&of_size(MOST_BYTES)).is_ok() && signed(&of_depth(MOST_LEVELS)).is_ok());
    assert!(signed(r#""x":["\"[[[[[[[[[",[],[],[],[],[],[],[],[]]"#).is_ok());

    assert_refused(signed(&of_size(MOST_BYTES + 1)), Reason::TooLarge, "4097 bytes");
    assert_refused(signed(&of_depth(MOST_LEVELS + 1)), Reason::TooLarge, "8 levels");
    assert_refused(signed(&"?".repeat(MOST_BYTES)), Reason::TooLarge, "bytes");
    assert_refused(signed(&format!(r#""\\":{}"#, "[".repeat(999))), Reason::TooLarge, "levels");
}

#[test]
fn expires_in_is_a_whole_number_above_zero() {
    assert_eq!(["1", "0300", &"9".repeat(30)].map(seconds), [Ok(1), Ok(300), Ok(u64::MAX)]);
    for text in ["0", "-1", "+1", "1.5", "1e3", "5m", " 1", "99999999999999999999999x"] {
        assert_eq!(seconds(text).map_err(|it| it.reason), Err(Reason::Malformed), "{text}");
    }
}

fn any_value() -> impl Strategy<Value = Value> {
    const TEXT: &str = r#"[a,"\\\[\]{}\x00é😀]{0,5}"#;
    let leaf = prop_oneof![
        any::<Option<bool>>().prop_map(|it| json!(it)),
        any::<i64>().prop_map(Value::from),
        TEXT.prop_map(Value::from),
    ];
    leaf.prop_recursive(4, 20, 3, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
            prop::collection::btree_map(TEXT, inner, 0..3).prop_map(|it| json!(it)),
        ]
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn any_value_is_signed_as_it_was_meant(value in any_value()) {
        prop_assert_eq!(&parsed(signed(&format!(r#""x":{value:#}"#)))["x"], &value);
    }

    /// RFC 6749, section 5.2, limits the characters of `error_description`.
    #[test]
    fn no_text_panics_or_finds_its_way_into_a_refusal(
        members in r#""(x|aud|upn|scope|groups|é)":("é"|1|\["é"\]|\[\]|\{"é":1,"é":1\}|"\\ud800")[\[\]{},\\"é]{0,1}"#,
    ) {
        match signed(&members) {
            Ok(json) => prop_assert!(json.parse::<Value>().is_ok()),
            Err(Refusal { cause, .. }) => prop_assert!(cause.is_ascii() && !cause.contains(['"', '\\'])),
        }
    }
}
