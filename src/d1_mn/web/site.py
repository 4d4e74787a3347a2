"""The routes of the pages."""

from fastapi import APIRouter

from d1_mn.web import assets, crawlers, finder, home, landing

router = APIRouter()
router.routes.extend(route for module in (home, finder, landing, crawlers, assets) for route in module.router.routes)
