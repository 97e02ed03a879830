use futures::FutureExt as _;
use futures::future::BoxFuture;

use super::*;

/// A name, a share, how many of its requests are always waiting, and what each turns out to cost.
type Caller = (char, Share, usize, u64);

/// Who gets each of the next turns, when there is one at a time.
fn order(callers: &[Caller], count: usize) -> String {
    let turns = Turns::new(1, &[]);
    let ask = |caller: &Caller| (*caller, turns.take(caller.1, 1).boxed());
    let mut waiting: Vec<_> =
        callers.iter().flat_map(|caller| (0..caller.2).map(move |_| ask(caller))).collect();
    let next = |_| {
        let called = |(index, (_, asked)): (_, &mut (_, BoxFuture<Turn>))| {
            Some((index, asked.now_or_never()?))
        };
        let (index, mut turn) = waiting.iter_mut().enumerate().find_map(called).unwrap();
        let caller = waiting[index].0;
        turn.extra_cost = caller.3 - 1;
        // A caller with one request at a time leaves its share empty for a moment.
        drop((turn, waiting.remove(index)));
        waiting.push(ask(&caller));
        caller.0
    };
    (0..count).map(next).collect()
}

#[track_caller]
fn assert_about(order: &str, name: char, expected: usize) {
    assert!(order.matches(name).count().abs_diff(expected) <= expected / 10, "{order}");
}

#[test]
fn asking_more_often_gets_no_more_turns() {
    let callers = [('g', Share::of("greedy"), 400, 1), ('m', Share::of("modest"), 1, 1)];
    assert_about(&order(&callers, 100), 'm', 50);
}

#[test]
fn callers_who_ask_for_one_turn_at_a_time_do_not_starve_one_who_asks_for_more() {
    for (cost, expected) in [(100, 100), (900, 500)] {
        let singles = (0..9).map(|number| ('s', Share::of(number), 1, cost));
        let callers = Vec::from_iter(singles.chain([('b', Share::of("backlog"), 2, 100)]));
        assert_about(&order(&callers, 1_000), 'b', expected);
    }
}

#[test]
fn turns_that_cost_more_come_less_often() {
    let callers = [('r', Share::of("rsa"), 9, 90), ('e', Share::of("ecdsa"), 9, 10)];
    assert_eq!(order(&callers, 100).matches('e').count(), 90);
}

#[test]
fn the_members_of_a_share_divide_it_between_them() {
    let member = |name| (name, Share::of("many").then(name), 9, 1);
    let order = order(&[member('a'), member('b'), member('c'), ('z', Share::of("one"), 9, 1)], 60);
    assert_eq!(['a', 'b', 'c', 'z'].map(|name| order.matches(name).count()), [10, 10, 10, 30]);
}

#[test]
fn a_newcomer_is_next_but_is_owed_nothing_for_the_past() {
    let (turns, old, new) = (Turns::new(1, &[]), Share::of("old"), Share::of("new"));
    let mut backlog: Vec<_> = (0..100).map(|_| turns.take(old, 1).boxed()).collect();
    backlog.drain(..50).for_each(|asked| drop(asked.now_or_never().unwrap()));
    let [first, _second, mut third] = [(); 3].map(|()| turns.take(new, 1).boxed());
    drop(backlog.remove(0));
    drop(first.now_or_never().unwrap());
    assert!((&mut third).now_or_never().is_none());
    assert!(backlog.remove(0).now_or_never().is_some());
}

#[test]
fn a_share_at_its_limit_holds_up_no_other_even_if_it_has_made_way() {
    let (turns, hanging) = (Turns::new(2, &[9, 3]), Share::of("all").then("hanging"));
    let mut held: Vec<_> = (0..3)
        .map(|_| {
            let mut turn = turns.take(hanging, 1).now_or_never().unwrap();
            turn.make_way();
            turn
        })
        .collect();
    let mut fourth = turns.take(hanging, 1).boxed();
    assert!(turns.is_at_limit(hanging) && (&mut fourth).now_or_never().is_none());
    assert!(turns.take(Share::of("all").then("healthy"), 1).now_or_never().is_some());
    held.pop();
    assert!(fourth.now_or_never().is_some());
}

#[test]
fn callers_that_leave_at_any_point_leave_nothing_behind() {
    let (turns, mut random) = (Turns::new(3, &[2]), fastrand::Rng::with_seed(1));
    let (mut asked, mut held) = (Vec::new(), Vec::new());
    for _ in 0..10_000 {
        let share = Share::of(random.u8(..4)).then(random.u8(..4));
        match random.u8(..5) {
            0 | 1 => asked.push(turns.take(share, random.u64(1..9)).boxed()),
            2 if !asked.is_empty() => {
                held.extend(asked.swap_remove(random.usize(..asked.len())).now_or_never());
            }
            3 => held.iter_mut().take(1).for_each(Turn::make_way),
            _ => drop(held.pop()),
        }
    }
    drop((asked, held));
    let state = turns.state.lock();
    assert!(state.free == 3 && state.shares.is_empty());
}
