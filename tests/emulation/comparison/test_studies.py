from meshtune_emulation.comparison.studies import by_flows, by_routers, trials


def test_every_policy_meets_the_same_mesh_and_every_seed_another():
    meshes = [mesh for _, mesh in trials([by_flows([5])], ["static", "glcp"], range(2))]
    assert meshes[0] == meshes[1] != meshes[2] == meshes[3]


def test_the_figures_meet_at_the_papers_setting():
    mesh = by_routers([50]).mesh(50, 1)
    assert mesh == by_flows([25]).mesh(25, 1)
    assert (len(mesh.flows), sum(router.gateway for router in mesh.routers)) == (25, 4)
