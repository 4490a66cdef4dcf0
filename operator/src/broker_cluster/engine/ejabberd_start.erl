%% Runs before ejabberd's own start, so that a node takes no client until it has joined its peers.
%% Nothing that a user wrote is in here: it comes from files and variables.
Lines = fun(Path) -> {ok, Text} = file:read_file(Path), binary:split(Text, <<"\n">>, [global, trim_all]) end,
Keeps = os:getenv("THRONG_STORAGE") =:= "true",
Peers = [binary_to_atom(<<"ejabberd@", Host/binary>>, utf8) || Host <- Lines("/etc/throng/config/peers")] -- [node()],

%% Only node 0 may find none and found the cluster, and it too looks first.
FindSeed = fun Find() ->
    IsUp = fun(Peer) -> rpc:call(Peer, persistent_term, get, [throng_started, false], 3000) =:= true end,
    case {lists:search(IsUp, Peers), lists:suffix("-0", os:getenv("THRONG_POD"))} of
        {{value, Found}, _} -> Found;
        {false, true} -> none;
        {false, false} -> timer:sleep(1000), Find()
    end
end,

Join = fun(Peer) ->
    Ask = fun(Function, Arguments) -> rpc:call(Peer, mnesia, Function, Arguments) end,
    %% A node that has lost its data must be forgotten first. With no storage, every stopped one has.
    Stopped = Ask(system_info, [db_nodes]) -- Ask(system_info, [running_db_nodes]),
    [Ask(del_table_copy, [schema, Node]) || Node <- Stopped, Node =:= node() orelse not Keeps],
    ok = mnesia:start(),
    {ok, [_ | _]} = mnesia:change_config(extra_db_nodes, [Peer]),
    {atomic, ok} = mnesia:change_table_copy_type(schema, node(), disc_copies),
    Tables = mnesia:system_info(tables) -- [schema],
    [{atomic, ok} = mnesia:add_table_copy(Table, node(), Ask(table_info, [Table, storage_type])) || Table <- Tables],
    ok = mnesia:wait_for_tables(Tables, infinity),
    stopped = mnesia:stop()
end,

%% The cluster keeps its users, so those of earlier credentials are removed.
SetUser = fun() ->
    {[Name], [Password]} = {Lines("/etc/throng/credentials/username"), Lines("/etc/throng/credentials/password")},
    Domain = <<"localhost">>,
    [ejabberd_auth:remove_user(User, Domain) || {User, _} <- ejabberd_auth:get_users(Domain), User =/= jid:nodeprep(Name)],
    ok = case ejabberd_auth:try_register(Name, Domain, Password) of
        {error, exists} -> ejabberd_auth:set_password(Name, Domain, Password);
        Outcome -> Outcome
    end
end,

AnswerProbes = fun() ->
    {ok, Listener} = gen_tcp:listen(5299, [{reuseaddr, true}]),
    Answer = fun Next() ->
        case gen_tcp:accept(Listener) of
            {ok, Probe} -> gen_tcp:close(Probe);
            {error, _} -> timer:sleep(1000)
        end,
        Next()
    end,
    Answer()
end,

Start = fun() ->
    ejabberd:start(),
    filelib:is_dir("/etc/throng/credentials") andalso SetUser(),
    persistent_term:put(throng_started, true),
    spawn(AnswerProbes)
end,

try
    %% A node that has data knows its peers, and must not wait for them: they may be waiting for it.
    case filelib:is_file("/opt/ejabberd/database/schema.DAT") orelse FindSeed() of
        Alone when Alone =:= true; Alone =:= none -> Start();
        %% A change of the schema needs all nodes running, so they join one at a time.
        Seed -> global:sync(), global:trans({throng_join, self()}, fun() -> Join(Seed), Start() end)
    end
catch _:Reason ->
    io:format("cannot join the cluster or add the user: ~P~n", [Reason, 12]),
    halt(1)
end.
