use russet_resp::Status;

use super::testing::{clients, take_output};
use super::*;

/// Runs a request of client 1 that replies with a status.
fn reply_with(clients: &mut Clients, status: &str) {
    let mut reply = Reply::default();
    clients.lend_reply(1, &mut reply);
    reply.put(Status(status));
    clients.return_reply(1, &mut reply);
}

fn flush(clients: &mut Clients) -> Vec<Action> {
    let mut actions = Vec::new();
    clients.flush(&mut actions, |_, _| {});
    actions
}

#[test]
fn a_message_that_is_pushed_during_a_command_follows_its_reply() {
    let mut clients = clients(1);
    reply_with(&mut clients, "earlier");

    let mut reply = Reply::default();
    clients.lend_reply(1, &mut reply);
    clients.push(1, |output| output.status(b"message"));
    reply.put(Status("reply"));
    let span = clients.return_reply(1, &mut reply);

    assert_eq!(&clients[1].output[span], b"+reply\r\n");
    assert_eq!(take_output(&mut clients, 1), "+earlier +reply +message");
}

#[test]
fn client_reply_skip_discards_one_reply() {
    let mut clients = clients(1);
    let mut reply = Reply::default();
    clients.lend_reply(1, &mut reply);
    clients[1].options.replies = ReplyMode::SkipNext;
    clients.return_reply(1, &mut reply);

    reply_with(&mut clients, "skipped");
    reply_with(&mut clients, "kept");

    assert_eq!(take_output(&mut clients, 1), "+kept");
}

#[test]
fn a_closing_client_gets_its_replies_unless_they_are_discarded() {
    let mut clients = clients(2);
    clients.push(1, |output| output.status(b"bye"));
    clients.push(2, |output| output.status(b"bye"));
    clients.close(1, CloseMode::AfterReply);
    clients.close(2, CloseMode::Abort);

    let expected = [
        Action::Send(1, b"+bye\r\n".to_vec()),
        Action::Close(1),
        Action::Abort(2),
    ];
    assert_eq!(flush(&mut clients), expected);
}

#[test]
fn a_closed_client_leaves_nothing_behind_and_its_id_is_not_used_again() {
    let mut clients = clients(1);
    clients.resume(1);
    clients.close(1, CloseMode::Abort);
    flush(&mut clients);

    assert!(clients.get_mut(1).is_none());
    assert!(!clients.has_backlog());
    assert_eq!(clients.memory(), 0);

    clients.open(1, Endpoints::default(), Identity::default(), 0);
    assert_eq!(clients.with_id(1), None);
    assert_eq!(clients.with_id(2), Some(1));
}

#[test]
fn nothing_is_sent_to_a_parked_client() {
    let mut clients = clients(1);
    clients[1].state = ClientState::Parked;
    clients.push(1, |output| output.status(b"message"));

    assert_eq!(flush(&mut clients), []);
    assert_eq!(take_output(&mut clients, 1), "+message");
}

#[test]
fn a_stalled_client_is_tried_again_once_its_replies_have_left() {
    let mut clients = clients(1);
    reply_with(&mut clients, "OK");
    clients[1].input = b"PING\r\n".to_vec();
    clients[1].is_stalled = true;

    flush(&mut clients);

    assert_eq!(clients.take_from_backlog(), Some((1, b"PING\r\n".to_vec())));
    assert_eq!(clients.take_from_backlog(), None);
}
