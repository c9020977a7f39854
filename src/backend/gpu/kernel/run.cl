// The kernel. A launch takes some steps of one network, or of several that have the same text, each with its own partitions.

KERNEL(THREADS) run(__global Job *jobs BUFFERS) {
    DECLARE_LOCAL(Common, common);
    const uint point = get_group_id(0) / PARTITIONS;
    Place place = {0}, *p = &place;
    __global char *traffic = 0;
    CHOOSE_BUFFERS(point, p->state, p->wiring, traffic)
    p->common = common;
    p->partition = get_group_id(0) % PARTITIONS;
    p->thread = get_local_id(0);
    if (p->thread == 0) {
        common->layout = *IN_STATE(const Layout, 0);
        common->job = jobs[point];
        common->reply = jobs + point;
        common->traffic = traffic;
        common->told = common->heard = common->posted = 0;
    }
    SYNC();
    __global Track *tracks = IN_STATE(Track, LAYOUT(tracks)) + p->partition * HEARD;
    for (uint k = p->thread; k < HEARD; k += THREADS) common->tracks[k] = tracks[k];
    for (uint slot = p->thread; slot < SLOTS; slot += THREADS) HEAD(slot) = 0;
    p->step = JOB(now);
    p->turn = JOB(turn);
    p->meetings = *meetings_of(p, p->partition);
    Neuron neurons[EACH];
    EACH_NEURON(load_neuron)
    SYNC();

    take_steps(p, neurons);

    SYNC();
    EACH_NEURON(save_neuron)
    for (uint k = p->thread; k < HEARD; k += THREADS) tracks[k] = common->tracks[k];
}
