//! The examples of Redis's documentation of ACL, with the lines and errors that Redis gives.

use super::*;
use crate::testing::{FIRST_DATABASE, registry, words};

fn try_user(rules: &str) -> Result<User, UserError> {
    let commands = registry();
    let book = Rulebook::new(&commands, &Config::default());
    User::new(b"alice", book).with_rules(book, &words(rules))
}

fn line(rules: &str) -> String {
    String::from_utf8(try_user(rules).unwrap().line()).unwrap()
}

fn check(rules: &str, request: &str) -> Result<Grant, Denial> {
    let commands = registry();
    let args = words(request);
    let id = commands.find(&args).unwrap();
    try_user(rules)
        .unwrap()
        .check(&commands, id, &args, FIRST_DATABASE)
}

fn allows(rules: &str, request: &str) -> bool {
    check(rules, request).is_ok()
}

#[test]
fn a_new_user_is_off_and_may_only_authenticate() {
    assert_eq!(
        line(""),
        "user alice off sanitize-payload resetchannels -@all"
    );
    assert_eq!(check("", "get foo"), Err(Denial::Command));
    assert!(allows("", "auth secret"));
}

#[test]
fn a_request_needs_its_command_and_all_its_keys() {
    let rules = "on ~cached:* +get +copy";

    assert_eq!(check(rules, "get cached:1234"), Ok(Grant::NamedKeys));
    assert_eq!(check(rules, "get foo"), Err(Denial::Key(1)));
    assert_eq!(check(rules, "copy cached:1 foo"), Err(Denial::Key(2)));
    assert_eq!(check(rules, "lpush cached:1 a"), Err(Denial::Command));
}

#[test]
fn reading_and_writing_a_key_are_separate_rights() {
    let rules = "+@all ~app1* %R~app2*";
    assert!(allows(rules, "copy app2:user app1:user"));
    assert!(!allows(rules, "copy app1:user app2:user"));

    // `LPUSH` and `STRLEN` give nothing of the value, while `LPOP` does.
    let rules = "+@all %W~*";
    assert!(allows(rules, "lpush key a"));
    assert!(allows(rules, "strlen key"));
    assert!(!allows(rules, "lpop key"));
}

#[test]
fn one_selector_must_allow_all_of_a_request() {
    let rules = "+get ~key1 (+lpush ~key2)";

    assert!(allows(rules, "get key1"));
    assert!(allows(rules, "lpush key2 hello"));
    assert_eq!(check(rules, "get key2"), Err(Denial::Key(1)));
    assert_eq!(check(rules, "lpush key1 world"), Err(Denial::Key(1)));
}

#[test]
fn only_a_selector_that_allows_the_request_grants_any_key() {
    assert_eq!(check("+get ~a (+get %R~*)", "get a"), Ok(Grant::AnyKey));
    assert_eq!(check("+get ~a (+lpop ~*)", "get a"), Ok(Grant::NamedKeys));
}

#[test]
fn a_pattern_of_channels_must_be_allowed_letter_for_letter() {
    let rules = "+@all &news.*";

    assert!(allows(rules, "publish news.sport goal"));
    assert!(allows(rules, "psubscribe news.*"));
    assert_eq!(check(rules, "publish other x"), Err(Denial::Channel(1)));
    assert_eq!(
        check(rules, "psubscribe news.* news.s*"),
        Err(Denial::Channel(2))
    );
}

#[test]
fn later_rules_on_categories_and_subcommands_win() {
    assert!(allows("~* +@all -@write", "get a"));
    assert!(!allows("~* +@all -@write", "lpush a b"));
    assert!(allows("~* +@all -@write +LPUSH", "lpush a b"));

    assert!(allows("+config -config|set", "config get port"));
    assert!(!allows("+config -config|set", "config set port 1"));
    assert!(!allows("+config|get -config", "config get port"));
}

#[test]
fn a_first_argument_can_be_allowed_alone() {
    assert!(allows("+select|0", "select 0"));
    assert!(!allows("+select|0", "select 1"));
    assert!(!allows("+select|0 -select", "select 0"));
}

#[test]
fn a_line_drops_the_rules_that_later_ones_override() {
    assert_eq!(
        line("on nopass %R~a %W~a %R~b &c +config|get +get -config (+get ~d)"),
        "user alice on nopass sanitize-payload ~a %R~b resetchannels &c -@all +get -config \
         (~d resetchannels -@all +get)"
    );
    assert_eq!(
        line("on >secret ~a +get (+get) reset"),
        "user alice off sanitize-payload resetchannels -@all"
    );
}

#[test]
fn a_declaration_makes_the_same_user_again() {
    let commands = registry();
    let book = Rulebook::new(&commands, &Config::default());
    let user = try_user("on >a %R~* ~b %W~* &c +@read +select|0 (%W~d allchannels)").unwrap();

    let rules = &user.declaration()[1..];
    let again = User::new(b"alice", book).with_rules(book, rules).unwrap();
    assert_eq!(again.line(), user.line());
}

#[test]
fn a_bad_rule_is_named_with_its_cause() {
    let cases = [
        ("", "banana", RuleError::Syntax),
        ("", "%~a", RuleError::Syntax),
        ("", "%X~a", RuleError::Syntax),
        ("", "+select|", RuleError::Syntax),
        ("", "+banana", RuleError::UnknownCommand),
        ("", "+@banana", RuleError::UnknownCommand),
        ("", "+config|banana", RuleError::UnknownCommand),
        ("", "-select|0", RuleError::UnknownCommand),
        ("", "+config|get|a", RuleError::FirstArgumentOfSubcommand),
        ("allkeys", "~a", RuleError::PatternAfterAllKeys),
        ("allchannels", "&a", RuleError::PatternAfterAllChannels),
        ("", "#abc", RuleError::MalformedHash),
    ];

    for (before, rule, cause) in cases {
        let error = try_user(&format!("{before} {rule}")).err();
        let rule = rule.into();
        assert_eq!(error, Some(UserError::Rule { rule, cause }));
    }
}

#[test]
fn an_open_selector_is_refused() {
    assert_eq!(
        try_user("(+get ~a").err().unwrap().to_string(),
        "Unmatched parenthesis in acl selector starting at '(+get'."
    );
}

#[test]
fn an_error_never_shows_a_password() {
    for rules in ["<secret", "(>secret)", "(+get >secret)"] {
        let error = try_user(rules).err().unwrap().to_string();
        assert!(!error.contains("secret"), "{error}");
    }
}
